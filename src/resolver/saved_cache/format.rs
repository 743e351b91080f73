//! The bytes of a saved cache. Pure.
//!
//! The line `dnsfit cache 1` comes first. The SHA-256 of all the rest follows, then that of the
//! settings, the Unix time in milliseconds, and the answers. Numbers are big-endian.

use std::time::Duration;

use bytes::{Buf, BufMut};
use ring::digest::{SHA256, digest};

use crate::{
    lookup::QuestionWithFlags,
    wire::{ChainEnd, Name, Question, Rcode, Record, RecordType, Response},
};

pub const MAGIC: &[u8] = b"dnsfit cache ";
const VERSION: &[u8] = b"1\n";
const DIGEST_LEN: usize = 32;
const DNSSEC_OK: u8 = 1;
const CHECKING_DISABLED: u8 = 2;
const AUTHENTIC: u8 = 4;
const HAS_DATA: u8 = 8;

/// Why a saved cache is not used.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unusable {
    #[error("it is damaged")]
    Damaged,
    #[error("a later release has written it")]
    LaterVersion,
    #[error("it was saved under other settings")]
    OtherSettings,
    #[error("this host's clock has gone back since it was saved")]
    FromTheFuture,
}

/// An answer, with the TTLs that it had when it was saved.
pub type SavedAnswer = (QuestionWithFlags, Response);

fn put_name_and_type(out: &mut Vec<u8>, name: &Name, RecordType(kind): RecordType) {
    out.put_u8(name.wire().len() as u8);
    out.put_slice(name.wire());
    out.put_u16(kind);
}

/// `now` counts from 1970. Names have no compression here, so not all answers may fit in `room`.
pub fn encode(
    settings: &str,
    now: Duration,
    answers: impl Iterator<Item = SavedAnswer>,
    room: u64,
) -> Vec<u8> {
    let mut out = [MAGIC, VERSION, &[0; DIGEST_LEN]].concat();
    let start = out.len();
    out.put_slice(digest(&SHA256, settings.as_bytes()).as_ref());
    out.put_u64(now.as_millis() as u64);
    for (asked, response) in answers {
        let before = out.len();
        put_name_and_type(&mut out, &asked.question.name, asked.question.kind);
        let flags = [
            (asked.dnssec_ok, DNSSEC_OK),
            (asked.checking_disabled, CHECKING_DISABLED),
            (response.authentic, AUTHENTIC),
            (response.ending == ChainEnd::Data, HAS_DATA),
        ];
        out.put_u8(flags.into_iter().filter(|(is_set, _)| *is_set).map(|(_, bit)| bit).sum());
        out.put_u16(response.rcode.0);
        out.put_u32(response.signed_for);
        for part in [response.answer, response.proof, response.name_servers, response.additional] {
            out.put_u16(part.len() as u16);
            for record in part {
                put_name_and_type(&mut out, &record.owner, record.kind);
                out.put_u32(record.ttl);
                out.put_u16(record.data.len() as u16);
                out.put_slice(&record.data);
            }
        }
        if out.len() as u64 > room {
            out.truncate(before);
            break;
        }
    }
    let checksum = digest(&SHA256, &out[start..]);
    out[start - DIGEST_LEN..start].copy_from_slice(checksum.as_ref());
    out
}

fn take_name_and_type(rest: &mut &[u8]) -> Option<(Name, RecordType)> {
    let len = rest.try_get_u8().ok()?;
    let name = Name::read(rest.split_off(..usize::from(len))?, 0).ok()?;
    Some((name, RecordType(rest.try_get_u16().ok()?)))
}

fn take_records(rest: &mut &[u8]) -> Option<Vec<Record>> {
    let take_record = |rest: &mut &[u8]| {
        let ((owner, kind), ttl, len) =
            (take_name_and_type(rest)?, rest.try_get_u32().ok()?, rest.try_get_u16().ok()?);
        let data =
            rest.split_off(..usize::from(len)).filter(|data| Record::is_valid_data(kind, data))?;
        Some(Record::new(owner, kind, ttl, data))
    };
    (0..rest.try_get_u16().ok()?).map(|_| take_record(rest)).collect()
}

pub fn take_answer(rest: &mut &[u8]) -> Option<SavedAnswer> {
    let ((name, kind), flags) = (take_name_and_type(rest)?, rest.try_get_u8().ok()?);
    let has = |bit| flags & bit != 0;
    let response = Response {
        rcode: Rcode(rest.try_get_u16().ok()?),
        signed_for: rest.try_get_u32().ok()?,
        answer: take_records(rest)?,
        proof: take_records(rest)?,
        name_servers: take_records(rest)?,
        additional: take_records(rest)?,
        authentic: has(AUTHENTIC),
        ending: if has(HAS_DATA) { ChainEnd::Data } else { ChainEnd::Negative },
        ..Response::default()
    };
    let question = Question::new(name, kind);
    Some((
        QuestionWithFlags {
            question,
            dnssec_ok: has(DNSSEC_OK),
            checking_disabled: has(CHECKING_DISABLED),
        },
        response,
    ))
}

/// Returns the time since it was saved, and its answers.
pub fn decode<'a>(
    bytes: &'a [u8],
    settings: &str,
    now: Duration,
) -> Result<(Duration, impl Iterator<Item = SavedAnswer> + use<'a>), Unusable> {
    let versioned = bytes.strip_prefix(MAGIC).ok_or(Unusable::Damaged)?;
    let checked = versioned.strip_prefix(VERSION).ok_or(Unusable::LaterVersion)?;
    let (checksum, content) = checked.split_at_checked(DIGEST_LEN).ok_or(Unusable::Damaged)?;
    if digest(&SHA256, content).as_ref() != checksum {
        return Err(Unusable::Damaged);
    }
    let mut rest = content
        .strip_prefix(digest(&SHA256, settings.as_bytes()).as_ref())
        .ok_or(Unusable::OtherSettings)?;
    let saved_at = Duration::from_millis(rest.try_get_u64().map_err(|_| Unusable::Damaged)?);
    let elapsed = now.checked_sub(saved_at).ok_or(Unusable::FromTheFuture)?;
    Ok((elapsed, std::iter::from_fn(move || take_answer(&mut rest))))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::wire::testing::{address_records, data_response, question, seeded};

    const SAVED_AT: Duration = Duration::from_secs(1_800_000_000);

    fn answers() -> Vec<SavedAnswer> {
        let asked = QuestionWithFlags {
            question: question("a.test/A"),
            dnssec_ok: true,
            checking_disabled: false,
        };
        let denial = Response::denial(Rcode::NXDOMAIN, &Name::literal("test"), 60);
        let data = Response {
            authentic: true,
            signed_for: 900,
            ..data_response(address_records("a.test", 2))
        };
        vec![(asked.about(question("b.test/MX")), denial), (asked, data)]
    }

    fn read(
        bytes: &[u8],
        settings: &str,
        now: Duration,
    ) -> Result<(Duration, Vec<SavedAnswer>), Unusable> {
        decode(bytes, settings, now).map(|(elapsed, answers)| (elapsed, answers.collect()))
    }

    #[test]
    fn version_1_is_read_whole_but_only_later_and_under_its_own_settings() {
        let (bytes, second) =
            (include_bytes!("../../../tests/formats/cache-1.bin"), Duration::from_secs(1));
        assert_eq!(read(bytes, "settings", SAVED_AT + second), Ok((second, answers())));
        assert_eq!(read(bytes, "settings", SAVED_AT - second), Err(Unusable::FromTheFuture));
        assert_eq!(read(bytes, "others", SAVED_AT), Err(Unusable::OtherSettings));
    }

    #[test]
    fn answers_that_find_no_room_are_left_out_and_the_rest_is_whole() {
        let within = |room| encode("", SAVED_AT, answers().into_iter(), room);
        let cut = within(within(u64::MAX).len() as u64 - 1);
        assert_eq!(read(&cut, "", SAVED_AT), Ok((Duration::ZERO, answers()[..1].into())));
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_changed_or_cut_file_gives_no_answer(at in any::<prop::sample::Index>(), flipped in 1..=255u8) {
            let mut bytes = encode("", SAVED_AT, answers().into_iter(), u64::MAX);
            prop_assert_eq!(read(&bytes, "", SAVED_AT), Ok((Duration::ZERO, answers())));
            let at = at.index(bytes.len());
            prop_assert!(read(&bytes[..at], "", SAVED_AT).is_err());
            bytes[at] ^= flipped;
            prop_assert!(read(&bytes, "", SAVED_AT).is_err());
        }
    }
}
