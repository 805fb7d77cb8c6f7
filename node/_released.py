"""Where the modules of earlier releases are now."""

from typing import Final

from tidebook.messages.moved_modules import Moved, MovedModules

_LAUNCHING: Final = ("child", "nats_cluster", "ports")

MOVED: Final = MovedModules(
    {
        "node.collector": Moved("node.hosting.garbage_collector"),
        "node.founding": Moved(
            "node.journal.genesis_file",
            "messages.disk",
            Founding="GenesisFile",
            read_founding="read_genesis_file",
            sync_folder="sync_path",
            write_founding="write_genesis_file",
        ),
        "node.history.historian": Moved(
            "node.hosting.history_service", Historian="HistoryService", Inquiry="HistoryTask"
        ),
        "node.history.index": Moved("node.history.database", Index="HistoryIndex"),
        "node.hosting.courier": Moved("node.hosting.retransmitter", Courier="Retransmitter"),
        "node.hosting.host": Moved(
            "node.hosting.actor_host", Host="ActorHost", Question="QueryTask", Tray="Mailbox"
        ),
        "node.hosting.machine": Moved("node.hosting.state_machine", Machine="StateMachine"),
        **{f"node.local.{m}": Moved(f"node.launching.{m}") for m in _LAUNCHING},
        "node.process": Moved("node.serving.process"),
        "node.reused_network": Moved("node.pytest_plugin.reused_network", Keeper="NetworkCache"),
        "node.serving.checkpoint": Moved(
            "node.serving.signature_queue", Checkpoint="SignatureQueue"
        ),
        "node.serving.hosts": Moved("node.serving.supervisor", Hosts="Supervisor"),
        "node.serving.switchboard": Moved("node.serving.dispatcher", Switchboard="Dispatcher"),
        "node.serving.turns": Moved(
            "node.serving.fair_queue", Line="ConnectionQueue", Turns="FairQueue"
        ),
        "node.settings": Moved(
            "node.serving.parameters",
            NatsSettings="NatsAccess",
            NodeSettings="NodeParameters",
            NODE_SETTINGS="NODE_PARAMETERS",
        ),
    }
)
