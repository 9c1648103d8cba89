const DEFAULT_BASE_URL = 'https://api.cloudflare.com/client/v4'
const TIMEOUT_MS = 10_000
const MAX_RESPONSE_BYTES = 8 * 1024 * 1024

export interface AnalyticsAccount {
  readonly accountId: string
  readonly token: string
  readonly baseUrl: string | undefined
}

export type Row = Readonly<Record<string, unknown>>

const HINTS: Readonly<Record<number, string>> = {
  401: 'check CF_API_TOKEN',
  403: 'CF_API_TOKEN needs Account Analytics Read',
  404: 'check CF_ACCOUNT_ID',
  422: 'has CF_ANALYTICS_DATASET been written to?',
  429: 'rate limited',
}

/**
 * Runs one statement on Analytics Engine's SQL API. Its errors are safe to print: they repeat nothing that
 * the server or `fetch` said, since either may quote the token.
 */
export async function queryAnalytics(account: AnalyticsAccount, sql: string): Promise<Row[]> {
  const base = (account.baseUrl ?? DEFAULT_BASE_URL).replace(/\/+$/, '')
  const signal = AbortSignal.timeout(TIMEOUT_MS)
  const unanswered = (): never => {
    throw new Error(
      signal.aborted ? `the SQL API took over ${TIMEOUT_MS / 1000} s` : 'the request to the SQL API failed',
    )
  }
  const response = await fetch(
    `${base}/accounts/${encodeURIComponent(account.accountId)}/analytics_engine/sql`,
    {
      method: 'POST',
      headers: { authorization: `Bearer ${account.token}` },
      body: sql,
      redirect: 'manual',
      signal,
    },
  ).catch(unanswered)
  const text = await readBounded(response).catch(unanswered)
  if (!response.ok) {
    const hint = HINTS[response.status]
    throw new Error(`the SQL API answered ${response.status}${hint ? `: ${hint}` : ''}`)
  }
  const rows = text === undefined ? undefined : parseRows(text)
  if (!rows) throw new Error('the SQL API sent an unreadable answer')
  return rows
}

async function readBounded(response: Response): Promise<string | undefined> {
  const chunks: Uint8Array[] = []
  let size = 0
  for await (const chunk of response.body ?? []) {
    size += chunk.length
    if (size > MAX_RESPONSE_BYTES) return undefined
    chunks.push(chunk)
  }
  return Buffer.concat(chunks).toString()
}

function parseRows(text: string): Row[] | undefined {
  try {
    const { data } = JSON.parse(text)
    return Array.isArray(data) && data.every((row) => typeof row === 'object' && row !== null)
      ? data
      : undefined
  } catch {
    return undefined
  }
}
