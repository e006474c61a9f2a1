import { messageOf } from '../../base/errors.js';

/** A failure on the way to Kafka, or an error code from a broker. */
export class KafkaError extends Error {
  override name = 'KafkaError';

  constructor(
    message: string,
    /** The protocol's name for the code, or `NO_ANSWER`, after which a request may or may not have taken effect. */
    readonly type: string,
    /** Whether the same request may succeed later. */
    readonly retriable: boolean,
  ) {
    super(message);
  }
}

export const NO_ANSWER = 'NO_ANSWER';

export function isKafkaError(error: unknown, ...types: string[]): boolean {
  return error instanceof KafkaError && types.includes(error.type);
}

/** The message of whatever kafkajs threw, with the likely cause where the broker gives none. */
export function explain(error: unknown): string {
  const message = messageOf(error);
  if (/authentication failed|SASL mechanism/i.test(message))
    return `${message}. Check kafka_sasl_user, kafka_sasl_password and kafka_sasl_mechanism`;
  if (/certificate|SSL|TLS/.test(message)) return `${message.trim()}. Check the kafka_ssl settings`;
  if (/Closed connection/.test(message))
    return `${message}. If this lasts, check whether the listener needs kafka_ssl or kafka_sasl_user`;
  return message;
}
