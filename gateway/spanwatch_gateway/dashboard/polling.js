// Repeats requests while someone can see their answers, and keeps the gateway's time.
import { SECOND } from "./parts.js";

let offset = 0; // s that the gateway's clock is ahead of the browser's

// Give the gateway's time in seconds.
export const clock = () => Date.now() / 1000 + offset;

export function setClock(nanoseconds) {
  offset = nanoseconds / SECOND - Date.now() / 1000;
}

// Call `action` every so many seconds, and when the tab comes back into view.
// It is not called while the tab is hidden, the gateway is lost, or its last call is still waiting.
export function every(seconds, action) {
  let isBusy = false;
  async function call() {
    if (isBusy || document.hidden || document.body.classList.contains("disconnected")) return;
    isBusy = true;
    try {
      await action();
    } finally {
      isBusy = false;
    }
  }
  setInterval(call, 1000 * seconds);
  document.addEventListener("visibilitychange", call);
}
