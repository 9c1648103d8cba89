import type { Read } from '../authority.ts'

export type GatedRead = Pick<Read, 'caller' | 'topics'>

/** Keeps reads from the cache while writes made elsewhere may be unknown for longer than is promised. */
export interface Gate {
  isOpen(read: GatedRead): boolean
  /** Waits for it to open. False if it will not, and the read goes to the database. Never rejects. */
  opens(read: GatedRead): Promise<boolean>
  /** Waits until every outside write from before this call has been published. False if that failed. */
  outwaitsLag(tenant: string | undefined): Promise<boolean>
  /** Waits for the gate's own queries. */
  settle(): Promise<unknown> | undefined
}
