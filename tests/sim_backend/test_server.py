import json
import socket
import threading
from contextlib import closing

import pytest
import pyvicp

from apdbench.sim_backend import FAULTS, MODELS, SimulatedBench, SimulationError
from tests.sim_backend.support_visa import SCRIPTS, capture, open_on, payload, session


def dial(port):
    return socket.create_connection(("127.0.0.1", port), timeout=10)


@pytest.mark.parametrize("model", MODELS)
def test_a_socket_carries_the_same_bytes_as_the_backend(model):
    with session(model) as (_, scope):
        expected = capture(scope, model)
    prepare, arm, _, read = SCRIPTS[model]
    with SimulatedBench(model) as bench, open_on(bench.serve(protocol="socket")) as scope:
        scope.timeout = 10_000
        scope.write_raw(f"{prepare}\n{arm}\r\n{read}\n".encode())
        assert scope.read_bytes(len(expected)) == expected


def test_vicp_with_long_replies_unread_replies_and_device_clear():
    with SimulatedBench("lecroy", preset="pin") as bench:
        server = bench.serve()
        assert server.scope_resource == f"VICP::127.0.0.1,{server.port}::INSTR"
        with closing(pyvicp.Client("127.0.0.1", server.port)) as client:
            client.send(b"*IDN?")
            client.send(b"SEQ ON,200;ARM;WAIT;C1:WF? DAT1")
            assert len(payload(client.receive())) == 200 * 1252 * 2
            client.send(b"EX:TRLV 5;ARM;WAIT;*IDN?")
            client.device_clear()
            client.send(b"*OPC?")
            assert client.receive() == b"*OPC 1\n"


def test_a_reset_closes_the_socket_halfway_through_a_block():
    with SimulatedBench(faults=["connection-reset"]) as bench, dial(bench.serve().port) as link:
        link.sendall(b":WAV:DATA?\n")
        assert len(link.makefile("rb").read()) == 505


def test_a_dead_link_and_a_closed_bench_end_idle_connections():
    with SimulatedBench() as bench:
        server = bench.serve()
        with dial(server.port) as scope, dial(server.aux_port) as aux:
            for link in (scope, aux):
                link.sendall(b"*OPC?\n")
                assert link.recv(9) == b"1\n"
            bench.inject("link-down")
            assert scope.recv(9) == b""
            bench.close()
            assert aux.recv(9) == b""
    with pytest.raises(ConnectionRefusedError):
        dial(server.port)
    assert "apdsim listener" not in [thread.name for thread in threading.enumerate()]


def test_a_port_in_use_is_named():
    with SimulatedBench() as bench:
        port = bench.serve().port
        with pytest.raises(SimulationError, match=f"port {port}.*choose another"):
            bench.serve(aux_port=port)


def test_the_serve_command_answers_until_ctrl_c(cli, capsys, monkeypatch):
    def use_then_interrupt():
        with dial(json.loads(capsys.readouterr().out)["port"]) as link:
            link.sendall(b"*IDN?\n")
            print(link.recv(200).decode())
        raise KeyboardInterrupt

    monkeypatch.setattr("apdbench._cli.sim._sleep_for_good", use_then_interrupt)
    finished = cli("sim", "serve", "--model", "rigol", "--port", 0, "--json")
    assert (finished.status, finished.out[:5]) == (0, "RIGOL")


@pytest.mark.parametrize("option", ["--model", "--preset", "--fault", "--protocol"])
def test_the_serve_command_refuses_unknown_names(cli, option):
    finished = cli("sim", "serve", "--port", 0, option, "xyz")
    assert finished.status == 2
    assert "'xyz'" in finished.err


def test_the_faults_command_lists_them_all(cli):
    assert cli("sim", "faults", "--json").json.keys() == FAULTS.keys()
    assert "all but rohde-schwarz" in cli("sim", "faults").out
