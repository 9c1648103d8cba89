export const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value)

/** `edited`, with the change from `before` to `after` made in it. Whatever that change leaves alone is kept. */
export function patch(edited, before, after) {
  if (JSON.stringify(before) === JSON.stringify(after)) return edited
  if (!isObject(edited) || ![before, after].every((value) => value === undefined || isObject(value)))
    return after
  const patched = { ...edited }
  for (const key of Object.keys({ ...before, ...after })) {
    patched[key] = patch(edited[key], before?.[key], after?.[key])
    if (patched[key] === undefined) delete patched[key]
  }
  return after === undefined && Object.keys(patched).length === 0 ? undefined : patched
}
