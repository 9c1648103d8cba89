/** What the page keeps while its tab visits other pages. */
export const recall = (name) => JSON.parse(sessionStorage.getItem(`demo ${name}`))

export function remember(name, value) {
  try {
    sessionStorage.setItem(`demo ${name}`, JSON.stringify(value))
  } catch {
    // Results past the browser's quota are still shown. An older list must not come back in their place.
    sessionStorage.removeItem(`demo ${name}`)
  }
}
