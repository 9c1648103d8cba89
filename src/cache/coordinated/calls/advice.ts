/** The platform's refusal of a call past an invocation's limit, which says nothing about the coordinator. */
export const isOutOfCalls = (error: unknown): boolean =>
  /too many (subrequests|api requests)/i.test(String(Object(error).message))

/** What to do about a failed call, where its error shows a cause that waiting will not mend. */
export function adviceFor(error: unknown): string | undefined {
  if (Object(error).code === 'UNAUTHORIZED')
    return "The front refused the token: `coordinator.token` must be the front's CLIENT_TOKEN."
  if (isOutOfCalls(error))
    return 'This invocation has no subrequests left: pass its `executionCtx`, and set `subrequestLimit` to what the app leaves over.'
  return undefined
}

export const withAdvice = (message: string, error: unknown): string =>
  [message, adviceFor(error)].join(' ').trimEnd()
