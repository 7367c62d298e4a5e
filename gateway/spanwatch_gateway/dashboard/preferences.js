// Remembers the user's choices in the browser's storage, or for want of that in the page's address.
import { amend, linked } from "./link.js";

// A browser that blocks storage throws at any use of it.
export function recall(name) {
  try {
    return localStorage.getItem(`spanwatch-${name}`) ?? "";
  } catch {
    return linked(name);
  }
}

export function remember(name, choice) {
  try {
    localStorage.setItem(`spanwatch-${name}`, choice);
  } catch {
    amend({ [name]: choice });
  }
}

// Make `select` the switch of a choice. A change loads the page anew, so that no part of it keeps the old one.
export function offerChoice(select, name, chosen) {
  select.value = chosen;
  select.addEventListener("change", () => {
    remember(name, select.value);
    location.reload();
  });
}
