//! The records that a question asks for, and whether two answers share any.

use std::collections::BTreeSet;

use crate::wire::{Question, Record, Response};

/// Servers that answer by location or load seldom give a longer TTL than this.
pub const LONGEST_VARYING_TTL: u32 = 300;

/// Of two SOA records, by their serial numbers, which wrap around.
pub fn is_older(one: &Record, other: &Record) -> bool {
    let serial =
        |soa: &Record| soa.data.last_chunk::<20>()?.first_chunk().copied().map(u32::from_be_bytes);
    serial(one)
        .zip(serial(other))
        .is_some_and(|(one, other)| other.wrapping_sub(one).cast_signed() > 0)
}

pub fn records_for<'a>(question: &Question, answer: &'a [Record]) -> Vec<&'a Record> {
    answer.iter().filter(|record| record.kind == question.kind).collect()
}

pub fn data(records: &[&Record]) -> BTreeSet<Vec<u8>> {
    records.iter().map(|record| record.canonical_data()).collect()
}

pub fn is_same_data(question: &Question, one: &Response, other: &Response) -> bool {
    let [ones, others] =
        [one, other].map(|response| data(&records_for(question, &response.answer)));
    one.rcode == other.rcode && (ones == others || !ones.is_disjoint(&others))
}
