import { type Parts, type Shown, tokensOf, unreadable, writeEpoch } from './epochs.ts'
import { Flights } from './flights.ts'
import { ROOT_KEY } from './keys.ts'
import { drawToken } from './tokens.ts'

/**
 * Creates the root if it is absent. Lag may hide one that exists; replacing that only ends some entries early.
 * False if there is none to be had.
 */
export async function ensureRoot(parts: Parts, shown: Shown): Promise<boolean> {
  const { host, isolate } = parts
  const flights = isolate.part(Flights)
  const exists = (): boolean => Boolean(tokensOf(parts, shown, ROOT_KEY)?.length)
  if (exists()) return true
  if (flights.find(ROOT_KEY, host)) await flights.wait([ROOT_KEY], host)
  else {
    const flight = flights.start(ROOT_KEY, host)
    await writeEpoch(parts, ROOT_KEY, drawToken(host.runtime), true).catch((cause: unknown) =>
      host.report(unreadable(cause), 'read'),
    )
    flights.end(ROOT_KEY, flight)
  }
  return exists()
}
