/** What a client's driver adapter shows of the database behind it. */
import { digest } from '../../../shards/util/hash.ts'
import { type Guarantees, guaranteesOf } from '../../analysis/write/guarantees.ts'

/** The settings of `pg` and its relatives that choose which rows a query sees. */
interface ConnectionSettings {
  readonly connectionString?: string
  readonly host?: string
  readonly port?: number
  readonly database?: string
  readonly user?: string
  readonly options?: string
  readonly onConnect?: unknown
  readonly verify?: unknown
}

interface DriverAdapter {
  readonly provider?: string
  readonly adapterName?: string
  readonly config?: ConnectionSettings
  readonly connectionString?: string
  readonly externalPool?: { listenerCount?(event: string): number } | null
  readonly options?: { readonly schema?: string }
  readonly params?: { readonly CLOUDFLARE_DATABASE_ID?: string }
  createClient?(config: { readonly url: string; readonly syncUrl?: string }): unknown
  connect(): Promise<unknown>
}

export interface AdaptedClient {
  readonly _engineConfig?: {
    readonly adapter?: DriverAdapter
    readonly transactionOptions?: { readonly timeout?: number }
  }
}

/**
 * Tells apart the databases and schemas that clients with the same cache options may be connected to.
 * Empty where the adapter shows nothing: a D1 binding has no name, and some adapters keep their settings private.
 */
export function databaseOf({ _engineConfig }: AdaptedClient): string {
  const adapter = _engineConfig?.adapter
  if (!adapter) return ''
  const {
    connectionString = adapter.connectionString,
    host,
    port,
    database,
    user,
    options,
  } = adapter.config ?? {}
  const address = connectionString ?? libSqlUrlOf(adapter)
  const parts = [
    address && placeOf(address),
    ...(isHyperdrive(host) ? [] : [host, port, user]),
    database,
    options,
    adapter.options?.schema,
    adapter.params?.CLOUDFLARE_DATABASE_ID,
  ]
  return parts.some(Boolean) ? digest(JSON.stringify(parts), 4) : ''
}

/** Present unless {@link databaseOf} shows the user, as Hyperdrive and `PGUSER` do not. It holds within one isolate. */
export function hiddenLoginOf({ _engineConfig }: AdaptedClient): string | undefined {
  const adapter = _engineConfig?.adapter
  const { connectionString = adapter?.connectionString ?? '', host, user = '' } = adapter?.config ?? {}
  const url = URL.canParse(connectionString) ? new URL(connectionString) : { hostname: host, username: user }
  return isHyperdrive(url.hostname) || !url.username ? url.username : undefined
}

/** Whether the adapter shows no settings, or its pool hands each connection to the app's code before Prisma gets it. */
export function hidesRole({ _engineConfig }: AdaptedClient): boolean {
  const { config, connectionString, externalPool } = _engineConfig?.adapter ?? {}
  const hasListener = ['connect', 'acquire'].some((event) => externalPool?.listenerCount?.(event))
  return !(config ?? connectionString) || hasListener || Boolean(config?.onConnect ?? config?.verify)
}

export const driverOf = ({ _engineConfig }: AdaptedClient): string | undefined =>
  _engineConfig?.adapter?.adapterName

/** For capture, which watches the transactions on the connection that a SQLite client reads through. */
export const sharesConnection = (client: AdaptedClient): boolean =>
  sqliteGuarantees(client)?.isolatesRequests === false

export const hasSqliteTransactions = (client: AdaptedClient): boolean =>
  Boolean(sqliteGuarantees(client)?.hasTransactions)

const sqliteGuarantees = (client: AdaptedClient): Guarantees | undefined =>
  client._engineConfig?.adapter?.provider === 'sqlite' ? guaranteesOf('sqlite', driverOf(client)) : undefined

/** Prisma's transactions get a connection of their own there, but a raw `BEGIN` does not. */
export const opensLibSqlFile = ({ _engineConfig }: AdaptedClient): boolean =>
  Boolean(_engineConfig?.adapter && libSqlUrlOf(_engineConfig.adapter)?.startsWith('file:'))

/** Hyperdrive makes up a host, an `ip` in a reserved range, and credentials for each isolate. */
const isHyperdrive = (host = ''): boolean => /\.hyperdrive\.local$|^2(?:4\d|5[0-5])(?:\.\d+){3}$/.test(host)

/** Without secrets, which rotate while the database stays the same. */
function placeOf(address: string): unknown {
  // As URLs, `file:./a.db`, `file:../a.db` and `file:/a.db` are all the same.
  if (address.startsWith('file:')) return address
  if (!URL.canParse(address)) return address.replace(/:[^:@/]*@/, '@')
  const { hostname, host, username, pathname, searchParams } = new URL(address)
  const settings = [...searchParams].filter(([name]) => !/password|token|ssl/i.test(name))
  return isHyperdrive(hostname) ? pathname : [host, username, pathname, settings]
}

/** The adapter shows its settings only to its own `createClient`, which `connect` calls at once. Nothing is opened. */
function libSqlUrlOf(adapter: DriverAdapter): string | undefined {
  const { adapterName, createClient } = adapter
  if (adapterName !== '@prisma/adapter-libsql' || !createClient) return undefined
  let address: string | undefined
  const isOwn = Object.hasOwn(adapter, 'createClient')
  const record: DriverAdapter['createClient'] = ({ url, syncUrl }) => {
    address = syncUrl ?? url
  }
  // A frozen adapter refuses, and its `connect` would then open the database.
  if (!Reflect.set(adapter, 'createClient', record)) return undefined
  try {
    void originalConnect(adapter)?.call(adapter)
  } catch {
    // A wrapper has no access to the private settings, and so shows nothing.
  } finally {
    if (isOwn) adapter.createClient = createClient
    else delete adapter.createClient
  }
  return address
}

/** That of Prisma's own class. An override might keep what it returns here, which has no client. */
function originalConnect(adapter: object): DriverAdapter['connect'] | undefined {
  const parent: DriverAdapter | null = Object.getPrototypeOf(adapter)
  return parent?.connect && (originalConnect(parent) ?? parent.connect)
}
