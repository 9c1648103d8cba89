/** A front whose objects live in another Worker, and which may make only 50 calls to them for one request. */
import { CoordinatorFront } from '../../../coordinator/index.ts'
import { limitedBinding } from '../limited-binding.ts'

export default class extends CoordinatorFront {
  constructor(ctx, env) {
    super(ctx, { ...env, EPOCH_COORDINATOR: limitedBinding(env.EPOCH_COORDINATOR, 50).namespace })
  }
}
