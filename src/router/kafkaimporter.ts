import { UserError } from '../base/errors.js';
import { defineRouter } from './module.js';

export default defineRouter({
  name: 'kafkaimporter',
  description: 'Not built yet',
  settings: {},
  create() {
    throw new UserError('kafkaimporter is not built yet.');
  },
});
