"""A gRPC service and its client, both on grpcio.

grpc_peers.py serve PORT                 answers each message with the `x-user-id` that came with the call
grpc_peers.py call PORT SERVICE TOKEN    makes one call of each kind, and prints their outcomes as JSON
"""

import json
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import grpc

PATIENCE = 60


def answer(_: object, context: grpc.ServicerContext) -> bytes:
    return str(dict(context.invocation_metadata()).get("x-user-id", "nobody")).encode()


def answer_twice(request: object, context: grpc.ServicerContext) -> Iterator[bytes]:
    yield from [answer(request, context)] * 2


def serve(port: str) -> None:
    server = grpc.server(ThreadPoolExecutor(4))
    methods: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {
        "Unary": grpc.unary_unary_rpc_method_handler(answer),
        "Upload": grpc.stream_unary_rpc_method_handler(answer),
        "Download": grpc.unary_stream_rpc_method_handler(answer_twice),
        "Both": grpc.stream_stream_rpc_method_handler(answer_twice),
    }
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("wallet", methods)])
    server.add_insecure_port(f"127.0.0.1:{port}")
    server.start()
    print("serving", flush=True)
    server.wait_for_termination()


def outcome(replies: Callable[[], list[bytes]]) -> dict[str, object]:
    try:
        return {"status": "OK", "replies": [reply.decode() for reply in replies()]}
    except grpc.RpcError as error:
        return {"status": error.code().name, "message": error.details()}


def call(port: str, service: str, token: str) -> None:
    metadata = (("authorization", f"Bearer {token}"),) if token else ()
    with grpc.insecure_channel(f"127.0.0.1:{port}", options=[("grpc.enable_http_proxy", 0)]) as channel:
        unary: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(f"/{service}/Unary")
        upload: grpc.StreamUnaryMultiCallable[bytes, bytes] = channel.stream_unary(f"/{service}/Upload")
        download: grpc.UnaryStreamMultiCallable[bytes, bytes] = channel.unary_stream(f"/{service}/Download")
        both: grpc.StreamStreamMultiCallable[bytes, bytes] = channel.stream_stream(f"/{service}/Both")
        calls: list[Callable[[], list[bytes]]] = [
            lambda: [unary(b"pay", PATIENCE, metadata)],
            lambda: [upload(iter([b"pay"] * 2), PATIENCE, metadata)],
            lambda: list(download(b"pay", PATIENCE, metadata)),
            lambda: list(both(iter([b"pay"] * 2), PATIENCE, metadata)),
        ]
        print(json.dumps([outcome(each) for each in calls]))


if sys.argv[1] == "serve":
    serve(*sys.argv[2:])
else:
    call(*sys.argv[2:])
