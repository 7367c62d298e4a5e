// Keeps one site's stream open while the tab is in view.
// A browser allows six HTTP connections to a host over all of its tabs, and WebSockets do not count among them.
// So server-sent events are used only where no WebSocket gets through, as behind some proxies.
import { address } from "./parts.js";

const SILENCE = 4000; // ms; the gateway speaks every second
const CHECK = 500; // ms between looks at the connection
const SOCKET_TRIES = 2; // that must fail, with none ever working, before server-sent events are used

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
  let heard = 0; // ms: when the last message came, or the connection was opened
  let hasSpoken = false; // on this connection
  let isFirst = true;
  let socketsWork = false; // once one has, a failure is the gateway's and not a proxy's
  let failedSockets = 0;

  function take(name, data) {
    if (!hasSpoken && !isFirst) onResume();
    hasSpoken = true;
    isFirst = false;
    socketsWork ||= connection instanceof WebSocket;
    heard = performance.now();
    handlers[name](JSON.parse(data));
  }

  function close() {
    connection?.close();
    connection = null;
  }

  // A half-open connection never reports an error, so silence counts too.
  function check() {
    if (document.hidden || document.body.classList.contains("disconnected")) {
      close();
      failedSockets = 0;
      return;
    }
    const isSocket = connection instanceof WebSocket;
    const hasFailed = (isSocket && connection.readyState === WebSocket.CLOSED) || performance.now() - heard > SILENCE;
    if (connection && !hasFailed) return;
    if (isSocket) failedSockets += 1;
    close();
    hasSpoken = false;
    heard = performance.now();
    const open = socketsWork || failedSockets < SOCKET_TRIES ? openSocket : openEventSource;
    connection = open(url, Object.keys(handlers), take);
  }

  check();
  setInterval(check, CHECK);
  document.addEventListener("visibilitychange", check);
}
