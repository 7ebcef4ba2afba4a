"""The peer of the service: a bare FastAPI JSON echo, on the same event loop and the same libraries."""

import socket
from contextlib import suppress

import uvicorn
from fastapi import FastAPI, WebSocket, WebSocketDisconnect

app = FastAPI()


@app.websocket("/v1/plants/{plant_id}/stream")
async def echo(connection: WebSocket, plant_id: str) -> None:
    await connection.accept()
    with suppress(WebSocketDisconnect):
        while True:
            await connection.send_json(await connection.receive_json())


if __name__ == "__main__":
    with socket.socket(proto=socket.IPPROTO_TCP) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.listen(2048)
        print(f"ready at http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
        options = {"http": "h11", "ws": "websockets-sansio", "ws_per_message_deflate": False}
        uvicorn.Server(uvicorn.Config(app, log_level="warning", **options)).run([listener])
