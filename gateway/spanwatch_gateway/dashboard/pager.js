// Pages through a list. The page's number, from 1, is a parameter of the address.
import { go, linked } from "./link.js";
import { element } from "./parts.js";

const LARGEST_OFFSET = 100000; // rows, which is the most that the gateway skips

export class Pager {
  constructor(holder, parameter, size) {
    this.holder = holder;
    this.parameter = parameter;
    this.size = size; // rows
    this.place = element("span");
    this.previous = element("button", { click: () => this.turnTo(this.page - 1) }, "Previous");
    this.next = element("button", { click: () => this.turnTo(this.page + 1) }, "Next");
    this.lastPage = 1;
    this.furthestPage = Math.floor(LARGEST_OFFSET / size) + 1;
    holder.append(this.previous, this.place, this.next);
  }

  get page() {
    const page = Number(linked(this.parameter));
    return Number.isSafeInteger(page) && page > 1 ? Math.min(page, this.furthestPage) : 1;
  }

  turnTo(page) {
    go({ [this.parameter]: page > 1 ? Math.min(page, this.lastPage) : "" });
  }

  // Give the answer of `ask` for the page, or for the last page if the list has shrunk. `ask` takes the offset and limit.
  async fetch(ask) {
    const askFor = async page => ({ ...await ask({ offset: (page - 1) * this.size, limit: this.size }), page });
    const answer = await askFor(this.page);
    const lastPage = Math.max(Math.ceil(answer.total / this.size), 1);
    return answer.page > lastPage ? askFor(lastPage) : answer;
  }

  // Show the place of an answer that `fetch` gave.
  show({ total, page }) {
    this.lastPage = Math.max(Math.ceil(total / this.size), 1);
    this.holder.hidden = this.lastPage === 1;
    this.place.textContent = `${(page - 1) * this.size + 1}–${Math.min(page * this.size, total)} of ${total.toLocaleString("en")}`;
    this.previous.disabled = page === 1;
    this.next.disabled = page === Math.min(this.lastPage, this.furthestPage);
  }
}
