#!/bin/sh
# Makes the cluster's passwords, once:  passwords.sh SERVERS_FOLDER NODES_FOLDER
# The files are readable by any user, as only the containers that need one mount its folder.
set -eu

random() {
    od -An -N24 -tx1 /dev/urandom | tr -d ' \n'
}

if [ ! -s "$1/passwords.conf" ]; then
    route=$(random)
    cat > "$1/draft" <<END
NODE_PASSWORD: "$(random)"
ROUTE_PASSWORD: "$route"
ROUTES: ["nats://route:$route@nats-1:6222", "nats://route:$route@nats-2:6222", "nats://route:$route@nats-3:6222"]
END
    sync "$1/draft"
    mv "$1/draft" "$1/passwords.conf"
fi
sed -n 's/^NODE_PASSWORD: "\(.*\)"$/\1/p' "$1/passwords.conf" > "$2/draft"
mv "$2/draft" "$2/password"
