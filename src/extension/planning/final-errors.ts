/**
 * Whether a statement that failed is over. If only the client gave up, the server can still commit it, and a
 * reader that was let in meanwhile would have stored the old rows. So only errors listed here end a hold.
 */

import type { Failure } from '../../cache/write/write-unit.ts'

/** What a driver adapter says of an error that it has no name for. */
interface DriverFault {
  readonly kind: string
  readonly code?: string | number
  readonly state?: string
  readonly message?: string
}

interface PrismaError {
  readonly name?: string
  readonly message?: unknown
  readonly code?: unknown
  readonly errorCode?: unknown
  readonly cause?: DriverFault
  readonly meta?: { readonly driverAdapterError?: { readonly cause?: DriverFault } }
}

/** Raised before a statement is sent. */
const UNSENT = new Set(['PrismaClientValidationError', 'CacheError'])

/**
 * The statement was not sent: its adapter could not encode a value, or got no connection. A nested write's earlier
 * statements may have run all the same. These have no code, so only the text tells.
 */
const UNSENT_MESSAGES =
  /^(Invalid Int64-encoded value received|Invalid time value|Cannot convert .* to a BigInt|Do not know how to serialize a BigInt|timeout exceeded when trying to connect|Connection terminated due to connection timeout|Cannot use a pool after calling end|proxy request failed, cannot connect to the specified address|The database connection is not open)/

/** Prisma's own verdicts, and failures to connect. P2010, P2036 and P2039 only wrap a driver's error, so are left out. */
const FINAL_CODES = /^P(100[013]|101[018]|200\d|201[1-9]|202\d|203[03457])$/

/** The adapters' names for an answer from the database, or for a connection that was never made. */
const FINAL_KINDS =
  /Violation$|DoesNotExist$|^(ColumnNotFound|LengthMismatch|ValueOutOfRange|InvalidInputValue|InconsistentColumnData|UnsupportedNativeDataType|TransactionWriteConflict|InvalidIsolationLevel|AuthenticationFailed|DatabaseAccessDenied|TooManyConnections|DatabaseNotReachable|TlsConnectionError)$/

/**
 * The SQLSTATE classes in which the server itself refuses or undoes a statement. Not among them are connections
 * (08), shutdowns (57, but for a cancelled query or a refused login), and "completion unknown" (40003): a proxy reports those too.
 */
const FINAL_STATES = /^(0A|2|3|40(?!003)|4[245]|5[345]|57014|57P03|70100|P0)/

/** MySQL's refusals that have no SQLSTATE class, such as a lock wait. From 45,000: the driver got no connection. */
const FINAL_MYSQL_ERRORS = new Set([
  1020, 1205, 1265, 1290, 1366, 1442, 1906, 3024, 3105, 3572, 3819, 45_012, 45_027, 45_028,
])

/** D1 and libSQL report a lost request in the same form as SQLite's own errors, so only the text tells. */
const FINAL_SQLITE_MESSAGES =
  /SQLITE_(ERROR|CONSTRAINT|MISMATCH|RANGE|TOOBIG|READONLY|FULL|AUTH)|D1_TYPE_ERROR|constraint failed|syntax error|no such |datatype mismatch|too many SQL variables/

/** Prisma's timeout ended the transaction. A batch's further statements were still sent, over a released connection. */
export const isExpiredError = (error: unknown): boolean =>
  Object(error).code === 'P2028' && String(Object(error).message).includes('expired transaction')

/** The statement broke a constraint or found no row. Where there are transactions, it has then changed none. */
export const isRefusal = (error: unknown): boolean => /^P20(0[234]|11|25)$/.test(Object(error).code)

export function failureOf(error: unknown): Failure {
  const { name = '', message, code, errorCode, cause, meta }: PrismaError = Object(error)
  if (UNSENT.has(name)) return 'no-effect'
  const fault = name === 'DriverAdapterError' ? cause : meta?.driverAdapterError?.cause
  const hasFinalCode = name.startsWith('PrismaClient') && FINAL_CODES.test(String(code ?? errorCode))
  const wasNotSent = UNSENT_MESSAGES.test(String(fault?.message ?? message))
  return wasNotSent || (fault ? isFinal(fault) : hasFinalCode) ? 'final' : 'unsure'
}

function isFinal({ kind, code, state = '', message = '' }: DriverFault): boolean {
  switch (kind) {
    case 'postgres':
      return FINAL_STATES.test(String(code))
    case 'mysql':
      // MariaDB's driver numbers its own errors from 45000, and gives some of them a server's class.
      return FINAL_MYSQL_ERRORS.has(Number(code)) || (Number(code) < 45_000 && FINAL_STATES.test(state))
    case 'sqlite':
      return FINAL_SQLITE_MESSAGES.test(message)
    default:
      return FINAL_KINDS.test(kind)
  }
}
