import { UserError } from '../base/errors.js';
import { defineRouter } from './module.js';

export default defineRouter({
  name: 'binlogrouter',
  description: 'Not built yet',
  settings: {},
  create() {
    throw new UserError('binlogrouter is not built yet.');
  },
});
