#!/bin/sh
# Posts one set of tag values: send.sh LEVEL PUMP
set -eu
curl --silent --show-error --fail-with-body \
    ${LOOPWARDEN_TOKEN:+--header "Authorization: Bearer $LOOPWARDEN_TOKEN"} \
    --data "{\"Plant.Tank.Level\": $1, \"Plant.Tank.Pump\": $2}" \
    "${LOOPWARDEN_URL:-http://127.0.0.1:8000}/v1/plants/${LOOPWARDEN_PLANT:-tank}/tags"
echo
