export const byId = (id) => document.getElementById(id)

/** Makes an element. Strings among its children become text, never markup. */
export function create(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties)
  element.append(...children)
  return element
}
