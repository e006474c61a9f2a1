// `npm run soak` runs everything together for SOAK_MINUTES (15). `npm run soak -- large` runs the huge inputs.
import { runEndurance } from './endurance.js';
import { runLargeInputs } from './large-inputs.js';

const [kind = 'endurance'] = process.argv.slice(2);
if (kind === 'large') await runLargeInputs();
else if (kind === 'endurance')
  await runEndurance(Number(process.env.SOAK_MINUTES ?? 15), Number(process.env.SEED ?? 1));
else throw new Error(`There is no soak named ${kind}. Write large, or nothing.`);
console.log('The soak passed.');
