/** Takes the cache's copy of a response's body. */
import { withTimeout } from '../../../shards/transport/retry.ts'
import type { Runtime } from '../../../shards/util/runtime.ts'

/** Others wait for a body that is being stored, so one that takes longer is let go. */
const MAX_BODY_MS = 10_000

type Collected = Uint8Array[] | 'too-large' | 'unfinished'

/**
 * All the chunks, or why not. They are read as fast as they come, so that a slow visitor keeps nobody else waiting.
 *
 * Most bodies are ready with their head, and the visitor can then be sent the same bytes in one piece. For any other,
 * `onStream` is called with the visitor's own stream, after one turn of the event loop at most.
 */
export async function collect(
  runtime: Runtime,
  body: ReadableStream,
  maxBytes: number,
  onStream: (sent: ReadableStream) => void,
): Promise<Collected> {
  const [sent, kept] = body.tee()
  const reader = kept.getReader()
  const reading = readAll(reader, maxBytes)
  const ready = await withinTurn(runtime, reading)
  if (Array.isArray(ready)) {
    sent.cancel().catch(() => {})
    return ready
  }
  onStream(sent)
  const collected =
    ready ?? (await withTimeout(runtime, reading, MAX_BODY_MS, 'the body').catch(() => 'unfinished' as const))
  // The visitor's copy goes on, and reports any error.
  if (typeof collected === 'string') reader.cancel().catch(() => {})
  return collected
}

async function readAll(reader: ReadableStreamDefaultReader<unknown>, maxBytes: number): Promise<Collected> {
  const chunks: Uint8Array[] = []
  let length = 0
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      const chunk = bytesOf(next.value)
      length += chunk.length
      if (length > maxBytes) return 'too-large'
      // The stream's source may fill the same buffer again.
      chunks.push(chunk.slice())
    }
    return chunks
  } catch {
    return 'unfinished'
  }
}

/** Workers send any buffer or view as its bytes. Servers differ on all else, so that is not stored. */
function bytesOf(chunk: unknown): Uint8Array {
  if (ArrayBuffer.isView(chunk)) return new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength)
  if (chunk instanceof ArrayBuffer) return new Uint8Array(chunk)
  throw new TypeError('A chunk of the body is not bytes.')
}

/** `undefined` if the work has to wait for something. It must not reject. */
function withinTurn<Result>(runtime: Runtime, work: Promise<Result>): Promise<Result | undefined> {
  return new Promise((resolve) => {
    const cancel = runtime.setImmediate(() => resolve(undefined))
    void work.then((result) => {
      cancel()
      resolve(result)
    })
  })
}
