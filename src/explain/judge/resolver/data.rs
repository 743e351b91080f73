//! The records that a question asks for, and whether two answers share any.

use std::collections::BTreeSet;

use crate::wire::{Question, Record, Response};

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
