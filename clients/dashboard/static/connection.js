// Says whether what the page shows is live, and if not, why.

import { byId, setText } from "./dom.js";
import { onChange, state } from "./store.js";

function describe({ socket, network }) {
  const stale = "The figures are out of date. The page reconnects by itself.";
  if (socket === "closed") return ["offline", "Reconnecting", `The dashboard's server is not answering. ${stale}`];
  if (network === undefined) return ["connecting", "Connecting", ""];
  if (network === null) return ["offline", "No node", `No node is answering. ${stale}`];
  const ailing = network.nodes.filter((node) => !node.up || node.actors.some((a) => a.problem));
  if (ailing.length === 0) return ["live", "Live", ""];
  const names = ailing.map((node) => node.node).join(", ");
  return ["degraded", "Degraded", `Actors are down on node ${names}. Their figures may be out of date.`];
}

onChange(["socket", "network"], () => {
  const [name, label, notice] = describe(state);
  byId("connection").dataset.state = name;
  setText(byId("connection"), label);
  setText(byId("notice"), notice);
  byId("notice").hidden = !notice;
  document.body.classList.toggle("stale", name === "offline");
});
