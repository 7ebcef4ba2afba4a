# For Ignition 8's project library, under the name `loopwarden`. Call loopwarden.send() from a gateway
# timer script, at a fixed rate equal to the plant's period. This is Jython 2.7.
# mypy: ignore-errors
# ruff: noqa: F821, UP031 (Ignition provides `system`)

URL = "http://127.0.0.1:8000/v1/plants/tank/tags"
TOKEN = ""
# From each tag in the plant file to its path in Ignition.
PATHS = {"Plant.Tank.Level": "[default]Tank/Level", "Plant.Tank.Pump": "[default]Tank/Pump"}
MOST_UNSENT = 3600  # polls kept through an outage

client = system.net.httpClient(timeout=5000)
logger = system.util.getLogger("loopwarden")
unsent = []


def send():
    tags = list(PATHS)
    readings = system.tag.readBlocking([PATHS[tag] for tag in tags])
    # A tag's own time stamp is that of its last change, so the time of the poll is sent.
    poll = {"t": system.date.toMillis(system.date.now())}
    for i, tag in enumerate(tags):
        poll[tag] = readings[i].value if readings[i].quality.isGood() else None
    unsent.append(poll)
    del unsent[:-MOST_UNSENT]

    # If the server cannot be reached this raises, Ignition logs it, and the next call sends the backlog.
    headers = {"Authorization": "Bearer " + TOKEN} if TOKEN else {}
    reply = client.post(URL, data=system.util.jsonEncode(unsent), headers=headers)
    if reply.good:
        del unsent[:]
    if not reply.good or reply.json["rejected"]:
        logger.warn("Loopwarden answered %s: %s" % (reply.statusCode, reply.text))
