declare namespace App {
  interface Locals {
    prisma: ReturnType<typeof import('./database').database>
  }
}
