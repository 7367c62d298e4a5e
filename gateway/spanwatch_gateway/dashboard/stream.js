// Keeps one site's stream open while the tab is in view.
// A browser allows six HTTP connections to a host over all of its tabs, and WebSockets do not count among them.
// So server-sent events are used only where no WebSocket gets through, as behind some proxies.
import { address } from "./parts.js";

const SILENCE = 4000; // ms; the gateway speaks every second
const CHECK = 500; // ms between looks at the connection

function openSocket(url, names, take) {
  const socket = new WebSocket(new URL(url, location.href).href.replace(/^http/, "ws"));
  socket.addEventListener("message", frame => {
    // A frame holds whole messages, in the text of server-sent events.
    for (const [, name, data] of frame.data.matchAll(/^event: (.*)\ndata: (.*)$/gm)) {
      if (names.includes(name)) take(name, data);
    }
  });
  return socket;
}

function openEventSource(url, names, take) {
  const source = new EventSource(url);
  for (const name of names) source.addEventListener(name, message => take(name, message.data));
  return source;
}

// `handlers` has a function for each message that is wanted. `onResume` is called when some may have been missed.
export function listen(site, handlers, onResume) {
  const url = address("stream", { site, live: 1 });
  let connection = null;
  let open = openSocket;
  let heard = 0; // ms: when the last message came, or the connection was opened
  let hasSpoken = false; // on this connection
  let isFirst = true;

  function take(name, data) {
    if (!hasSpoken && !isFirst) onResume();
    hasSpoken = true;
    isFirst = false;
    heard = performance.now();
    handlers[name](JSON.parse(data));
  }

  // A half-open connection never reports an error, so silence is what counts.
  function check() {
    const isLost = document.body.classList.contains("disconnected");
    const isRefused = connection instanceof WebSocket && connection.readyState === WebSocket.CLOSED && !hasSpoken;
    const isSilent = connection && performance.now() - heard > SILENCE;
    if (connection && !document.hidden && !isSilent && !isRefused) return;
    const socketFailed = connection instanceof WebSocket && !hasSpoken && !document.hidden;
    open = socketFailed ? openEventSource : openSocket;
    connection?.close();
    connection = null;
    if (document.hidden || isLost) return;
    hasSpoken = false;
    heard = performance.now();
    connection = open(url, Object.keys(handlers), take);
  }

  check();
  setInterval(check, CHECK);
  document.addEventListener("visibilitychange", check);
}
