/** The ways in which an app can make a group of reads. */
import type { Query } from '../judge/judge.ts'

export const WRAPPINGS = ['none', 'memoize', 'response'] as const
export type Wrapping = (typeof WRAPPINGS)[number]

const keyOf = ({ name, args }: Query): string => `${name} ${JSON.stringify(args)}`

/** Runs the queries side by side. Wrapped, each is a function of its own inside one for the group. */
export async function runReads(prisma, queries: readonly Query[], wrapping: Wrapping): Promise<unknown[]> {
  const run = async ({ model, operation, args }: Query) => await prisma[model][operation](args)
  if (wrapping === 'none') return Promise.all(queries.map(run))
  const keys = queries.map(keyOf)
  const each = (query: Query) => prisma.$memoize(keyOf(query), () => run(query))
  const group = () => prisma.$memoize(keys, () => Promise.all(queries.map(each)))
  if (wrapping === 'memoize') return group()
  const request = new Request(`https://app.test/?${new URLSearchParams({ keys: keys.join() })}`)
  const response = await prisma.$cacheResponse(request, async () => Response.json(await group()))
  return response.json()
}
