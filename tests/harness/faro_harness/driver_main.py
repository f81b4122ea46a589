"""The program that `spark-submit` runs: it calls the functions that the harness sends it."""

import os
import pickle
import threading
import traceback
from multiprocessing.connection import Connection, Listener

KEY_VARIABLE = "FARO_HARNESS_KEY"


def answer(connection: Connection) -> None:
    with connection:
        try:
            reply = pickle.dumps((connection.recv()(), None))
        except Exception:
            reply = pickle.dumps((None, traceback.format_exc()))
        connection.send_bytes(reply)


def main() -> None:
    with Listener(("127.0.0.1", 0), backlog=16, authkey=os.environb[KEY_VARIABLE.encode()]) as door:
        print(f"listening on 127.0.0.1:{door.address[1]}", flush=True)
        while True:
            threading.Thread(target=answer, args=(door.accept(),), daemon=True).start()


if __name__ == "__main__":
    main()
