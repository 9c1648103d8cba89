export type ErrorCode =
  | 'INVALID_OPTION'
  | 'INVALID_ARGUMENT'
  | 'INVALID_TENANT'
  | 'TENANT_MISMATCH'
  | 'UNAUTHORIZED'
  | 'TIMEOUT'
  | 'COORDINATOR_UNAVAILABLE'
  | 'ADAPTER_FAILED'
  | 'INVALIDATION_UNDELIVERED'
  | 'STALE_ENTRY'
  | 'CAPTURE_UNAVAILABLE'
  | 'CATALOGUE_UNAVAILABLE'
  | 'UNDECLARED_EFFECT'
  | 'UNSTORABLE_RESULT'
  | 'UNKNOWN_FUNCTION'
  | 'BUDGET_WARNING'
  | 'BUDGET_EXCEEDED'

/** Every error that prisma-boost raises itself. Match on `code`; the message may be reworded. */
export class CacheError extends Error {
  override readonly name = 'CacheError'
  readonly code: ErrorCode

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(`prisma-boost: ${message}`, options)
    this.code = code
  }
}
