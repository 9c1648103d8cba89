/** The ways in which an app can make a group of reads. */
import type { Query } from '../judge/judge.ts'

export type Wrapping = 'none' | 'memoize' | 'response'

const keyOf = ({ name, args, followsClock }: Query): string =>
  followsClock ? name : `${name} ${JSON.stringify(args)}`

/**
 * Runs the queries side by side. Wrapped, each is a function of its own inside one for the group, which may be inside
 * a response. `onRun` is called if the outermost of those was not a hit.
 */
export async function runReads(
  prisma,
  queries: readonly Query[],
  wrapping: Wrapping,
  onRun: () => void,
): Promise<unknown[]> {
  const run = async ({ model, operation, args }: Query) => await prisma[model][operation](args)
  if (wrapping === 'none') return Promise.all(queries.map(run))
  const keys = queries.map(keyOf)
  const each = (query: Query) => prisma.$memoize(keyOf(query), () => run(query))
  const group = () =>
    prisma.$memoize(keys, () => {
      onRun()
      return Promise.all(queries.map(each))
    })
  if (wrapping === 'memoize') return group()
  const request = new Request(`https://app.test/?${new URLSearchParams({ keys: keys.join() })}`)
  // The body is streamed, so its queries run after the head has left.
  const start = async (body: ReadableStreamDefaultController) => {
    await new Promise((wake) => setTimeout(wake))
    body.enqueue(new TextEncoder().encode(JSON.stringify(await group())))
    body.close()
  }
  const response = await prisma.$cacheResponse(request, () => {
    onRun()
    return new Response(new ReadableStream({ start }))
  })
  return response.json()
}
