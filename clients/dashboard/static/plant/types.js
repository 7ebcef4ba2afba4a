/** The shapes that the API gives the plant view. */

/** @typedef {(number | null)[] | null} Values */

/**
 * @typedef {object} Result
 * @property {number} k
 * @property {string | number | null} t
 * @property {number} revision
 * @property {Values} x
 * @property {Values} x_std
 * @property {Values} disturbance
 * @property {Values} disturbance_std
 * @property {Values} sensor_bias
 * @property {Values} [expected]
 * @property {Values} [expected_std]
 * @property {Values} [y_estimate]
 * @property {Values} [y_conditioned]
 * @property {Record<string, number> | null} hypotheses
 * @property {number | null} p_value
 * @property {boolean} alarm
 * @property {string | null} cause
 * @property {import("../format.js").Suspect[] | null} [suspects]
 * @property {string[] | null} [unfamiliar]
 * @property {boolean} [restarted]
 * @property {{y: Values, u: Values, rho: boolean[], ids?: boolean | null}} [sample]
 * @property {{x?: Values, disturbance?: Values, sensor_bias?: Values, cause?: string | null} | null} [truth]
 */

/** @typedef {{alarm_id: string | null, onset: number | null, revision: number, next_k: number | null}} Place */
/** @typedef {import("../status.js").Status & Place} Status */

/** @typedef {{name: string, unit: string}} Signal */

/**
 * One revision of a plant.
 * @typedef {object} Plant
 * @property {string} id
 * @property {number} revision
 * @property {boolean} current Whether it is the revision that takes samples.
 * @property {number | null} latest Its last step when it was read.
 * @property {number} period
 * @property {string} kind
 * @property {Signal[]} inputs
 * @property {Signal[]} outputs
 * @property {number[]} noise The standard deviation of each reading.
 * @property {Signal[]} states
 */

export {};
