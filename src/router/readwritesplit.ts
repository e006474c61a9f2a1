import { UserError } from '../base/errors.js';
import { defineRouter } from './module.js';

export default defineRouter({
  name: 'readwritesplit',
  description: 'Not built yet',
  settings: {},
  create() {
    throw new UserError('readwritesplit is not built yet.');
  },
});
