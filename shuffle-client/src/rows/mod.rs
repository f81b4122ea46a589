//! The row codec: stores a block of Spark SQL's rows by column. It needs no schema, and gives back
//! any bytes exactly, rows or not.
//!
//! A block may start and end in mid-row. Its whole rows become two sections, *numbers* and *text*:
//!
//! ```text
//! numbers := fields, bytes before the first row, groups
//! group   := rows
//!            for each field with slots, from last to first:
//!                tag, field, [entries], column of lengths + 1, [column of codes]
//!            END_OF_SLOTS
//!            column of the bytes that each row has left between its words and those slots
//!            for each other field: [INTS] [NULLS, sentinel] column
//!            for each word of null bits: column of the bits that no field has carried
//! text    := the bytes before the first row, the values and leftovers above, the bytes after the last
//! ```
//!
//! | Module | Job |
//! |---|---|
//! | `sampler`, `framing` | For one writer: where rows start, and whether columns pay |
//! | `spark_streams` | What the same rows would take in Spark's own shuffle |
//! | `payload` | The two sections, through the user's codec |
//! | `encoder`, `decoder`, `layout`, `tags` | Rows into sections, and back |
//! | `numbers`, `dictionary`, `bits` | One column |
//! | `cpu`, `buffers` | Vector instructions, and scratch space |

mod bits;
mod buffers;
mod cpu;
mod decoder;
mod dictionary;
mod encoder;
mod framing;
mod layout;
mod numbers;
mod payload;
mod sampler;
mod spark_streams;
mod tags;
#[cfg(test)]
mod tests;

pub(crate) use payload::{CODE, decode};
pub(crate) use sampler::RowCodec;
