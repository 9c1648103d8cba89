/** What each database and driver guarantees of a write. One that is not listed gets the most careful row. */

interface DatabaseGuarantees {
  /** A statement returns its rows. Elsewhere Prisma selects them apart, and another write can come in between. */
  readonly returnsRows: boolean
  /** Writes run one at a time, so no row moves while a statement waits for it. */
  readonly hasOneWriter: boolean
  /** A transaction never changes a row that it found in an outdated snapshot. */
  readonly findsCurrentRows: boolean
  /** Every table takes part in transactions. MyISAM's do not, and the schema does not show the engine. */
  readonly hasTransactions: boolean
}

interface DriverGuarantees {
  /** D1's adapters accept a transaction, and commit each of its statements at once. */
  readonly hasTransactions: boolean
  /** A statement never runs inside another request's transaction. */
  readonly isolatesRequests: boolean
  /** A statement does not count against the limit on a Worker's calls to the coordinator. */
  readonly sparesSubrequests: boolean
}

export interface Guarantees extends DatabaseGuarantees, DriverGuarantees {}

// biome-ignore format: a table
const DATABASES: Readonly<Record<string, DatabaseGuarantees>> = {
  postgresql:  { returnsRows: true,  hasOneWriter: false, findsCurrentRows: true,  hasTransactions: true },
  cockroachdb: { returnsRows: true,  hasOneWriter: false, findsCurrentRows: true,  hasTransactions: true },
  sqlite:      { returnsRows: true,  hasOneWriter: true,  findsCurrentRows: true,  hasTransactions: true },
  sqlserver:   { returnsRows: false, hasOneWriter: false, findsCurrentRows: true,  hasTransactions: true },
  mysql:       { returnsRows: false, hasOneWriter: false, findsCurrentRows: false, hasTransactions: false },
  unknown:     { returnsRows: false, hasOneWriter: false, findsCurrentRows: false, hasTransactions: false },
}

// biome-ignore format: a table
const DRIVERS: Readonly<Record<string, DriverGuarantees>> = {
  '@prisma/adapter-pg':             { hasTransactions: true,  isolatesRequests: true,  sparesSubrequests: true },
  '@prisma/adapter-neon':           { hasTransactions: true,  isolatesRequests: true,  sparesSubrequests: true },
  '@prisma/adapter-ppg':            { hasTransactions: true,  isolatesRequests: true,  sparesSubrequests: true },
  '@prisma/adapter-mariadb':        { hasTransactions: true,  isolatesRequests: true,  sparesSubrequests: true },
  '@prisma/adapter-planetscale':    { hasTransactions: true,  isolatesRequests: true,  sparesSubrequests: true },
  '@prisma/adapter-mssql':          { hasTransactions: true,  isolatesRequests: true,  sparesSubrequests: true },
  '@prisma/adapter-libsql':         { hasTransactions: true,  isolatesRequests: true,  sparesSubrequests: true },
  '@prisma/adapter-better-sqlite3': { hasTransactions: true,  isolatesRequests: false, sparesSubrequests: true },
  '@prisma/adapter-d1':             { hasTransactions: false, isolatesRequests: true,  sparesSubrequests: false },
  '@prisma/adapter-d1-http':        { hasTransactions: false, isolatesRequests: true,  sparesSubrequests: false },
  unknown:                          { hasTransactions: false, isolatesRequests: false, sparesSubrequests: false },
}

/** `provider` is the schema's, and `driver` the name of the client's adapter. */
export function guaranteesOf(provider: string, driver = 'unknown'): Guarantees {
  const ofDatabase = DATABASES[provider] ?? (DATABASES.unknown as DatabaseGuarantees)
  const ofDriver = DRIVERS[driver] ?? (DRIVERS.unknown as DriverGuarantees)
  const hasTransactions = ofDatabase.hasTransactions && ofDriver.hasTransactions
  return { ...ofDatabase, ...ofDriver, hasTransactions }
}
