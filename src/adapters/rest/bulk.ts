import { envelopeOf, type RestClient, type RestReply } from './rest-client.ts'

export const MAX_BULK_KEYS = 10_000

/** Status 200 is not enough: a proxy's error page has it too. */
export function resultOf<Result>(client: RestClient, reply: RestReply): Result | undefined {
  const { success, result } = envelopeOf<Result>(reply)
  if (success !== true) throw client.refusal(reply)
  return result ?? undefined
}

/** The keys that a bulk write or delete left undone. */
export function refusedKeys(client: RestClient, reply: RestReply): string[] {
  return resultOf<{ unsuccessful_keys?: string[] }>(client, reply)?.unsuccessful_keys ?? []
}
