// Keeps the state of the view in the page's address, so that a link, a reload and Back all lead to the same view.
// A control only calls `go`, and the part that shows the state `follow`s it.

const followers = []; // each is { names, action, seen }
let fixed = {}; // parameters that every new address gets

const parameters = () => new URLSearchParams(location.search);

// Give a parameter of the address, or "" if it has none.
export const linked = name => parameters().get(name) ?? "";
export const allLinked = name => parameters().getAll(name);

// Give an address with these parameters. A list repeats its name, and an empty value is left out.
export function linkTo(state, base = new URLSearchParams()) {
  for (const [name, value] of Object.entries(state)) {
    base.delete(name);
    for (const each of [value].flat()) {
      if (each !== "" && each !== null) base.append(name, each);
    }
  }
  return `./?${base.toString().replaceAll("%3A", ":")}`;
}

export function keepInLinks(state) {
  fixed = state;
}

function tellFollowers() {
  for (const follower of followers) {
    const state = JSON.stringify(follower.names.map(allLinked));
    if (state === follower.seen) continue;
    follower.seen = state;
    follower.action();
  }
}

// Change some parameters, as a step that Back undoes.
export function go(changes) {
  const next = linkTo({ ...fixed, ...changes }, parameters());
  if (next !== linkTo({}, parameters())) history.pushState(null, "", next);
  tellFollowers();
}

// Change some parameters in place. This suits a control that moves in many small steps.
export function amend(changes) {
  history.replaceState(null, "", linkTo({ ...fixed, ...changes }, parameters()));
  tellFollowers();
}

// Call `action` now, and whenever one of the named parameters changes.
export function follow(names, action) {
  followers.push({ names, action, seen: JSON.stringify(names.map(allLinked)) });
  action();
}

addEventListener("popstate", tellFollowers);
