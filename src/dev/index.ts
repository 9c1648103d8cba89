export {
  type DevCoordinatorOptions,
  devCoordinator,
  devCoordinatorModule,
  startDevCoordinator,
} from './dev-coordinator.ts'
