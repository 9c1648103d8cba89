export const COMPATIBILITY = { compatibilityDate: '2026-08-01', compatibilityFlags: ['nodejs_compat'] }

/** Keeps Miniflare, Wrangler and Prisma from calling home, in this process and its children. */
export function goOffline(): void {
  process.env.CLOUDFLARE_CF_FETCH_ENABLED = 'false'
  process.env.WRANGLER_SEND_METRICS = 'false'
  process.env.CHECKPOINT_DISABLE = '1'
}
