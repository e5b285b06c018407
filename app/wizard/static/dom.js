// Describing a page, and bringing the real one into line. Strings only ever become text nodes.

const SVG = "http://www.w3.org/2000/svg";

/** Describes an element. `tag` may carry classes, as in "p.hint"; false children are left out. */
export function h(tag, ...rest) {
  const [name, ...classes] = tag.split(".");
  const hasProps = rest[0]?.constructor === Object && !rest[0].isElement;
  const { key, ...props } = hasProps ? rest.shift() : {};
  props.class = [...classes, props.class].filter(Boolean).join(" ") || null;
  // An absent child keeps its place, so that its neighbours keep their focus and their text.
  const children = rest.flat(Infinity).map((child) => (child || child === 0 ? child : ""));
  return { isElement: true, name, key, props, children };
}

/** Changes only what differs, so that typing, focus and scrolling survive a redraw. */
export function patch(parent, children) {
  children.forEach((child, place) => {
    let node = parent.childNodes[place];
    if (!fits(node, child)) {
      const fresh = create(child, parent);
      node ? node.replaceWith(fresh) : parent.append(fresh);
      node = fresh;
    }
    if (child.isElement) update(node, child);
    else if (node.data !== String(child)) node.data = child;
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

function fits(node, child) {
  if (!child.isElement) return node?.nodeType === Node.TEXT_NODE;
  return node?.localName === child.name && node.key === child.key;
}

function create(child, parent) {
  if (!child.isElement) return document.createTextNode("");
  const drawn = child.name === "svg" || parent.namespaceURI === SVG;
  const node = drawn
    ? document.createElementNS(SVG, child.name)
    : document.createElement(child.name);
  return Object.assign(node, { key: child.key, props: {} });
}

function update(node, { props, children }) {
  for (const name of Object.keys({ ...node.props, ...props })) {
    const value = props[name];
    if (name.startsWith("on")) node[name] = value ?? null;
    else if (name === "checked") node.checked = Boolean(value);
    else if (value === node.props[name]) continue;
    else if (value === false || value == null) node.removeAttribute(name);
    else node.setAttribute(name, value === true ? "" : value);
  }
  node.props = props;
  patch(node, children);
}
