//! The one place where files become text.

use std::{
    borrow::Cow,
    fs::OpenOptions,
    io::{self, Read},
    path::Path,
};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use super::printable;

/// Why a file could not be read. The path is safe to print.
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("cannot open {path}: {cause}")]
    Open { path: String, cause: io::Error },
    #[error("cannot read {path}: {cause}")]
    Read { path: String, cause: io::Error },
    #[error("{path} is larger than the limit of {} MiB; check that it is the right file", .limit >> 20)]
    TooLarge { path: String, limit: u64 },
}

/// The most bytes that a file may have.
#[derive(Clone, Copy)]
pub struct FileLimit(u64);

impl FileLimit {
    pub const SETTINGS: Self = Self(1 << 20);
    pub const SERVER_LIST: Self = Self(8 << 20);
    pub const IMPORT: Self = Self(128 << 20);
    pub const CLAIMS: Self = Self(128 << 20);

    pub fn admits(self, len: u64) -> bool {
        len <= self.0
    }
}

pub fn read_file(path: &Path, limit: FileLimit) -> Result<String, FileError> {
    let origin = printable_path(path);
    let file = OpenOptions::new().read(true).open(path);
    read(file.map_err(|cause| FileError::Open { path: origin.clone(), cause })?, &origin, limit)
}

pub fn read(
    source: impl Read,
    origin: &str,
    FileLimit(limit): FileLimit,
) -> Result<String, FileError> {
    let mut bytes = Vec::new();
    (source.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|cause| FileError::Read { path: origin.into(), cause })?;
    if bytes.len() as u64 > limit {
        return Err(FileError::TooLarge { path: origin.into(), limit });
    }
    Ok(decode(&bytes))
}

/// Decodes UTF-8, UTF-16 or a legacy code page, and makes every line end in `\n`.
pub fn decode(bytes: &[u8]) -> String {
    let text = match evident_encoding(bytes) {
        Some(encoding) => encoding.decode(bytes).0,
        None => match std::str::from_utf8(bytes) {
            Ok(text) => text.into(),
            Err(_) => legacy_or_damaged(bytes),
        },
    };
    let is_plain = text.is_ascii() && !text.contains('\r') && !text.ends_with(['\x1a', '\0']);
    if is_plain {
        return text.into_owned();
    }
    // Files that were joined have marks in the middle; DOS editors end a file with Ctrl-Z.
    (text.trim_end_matches(['\x1a', '\0']).replace("\r\n", "\n").chars())
        .filter(|&c| !matches!(c, '\u{feff}' | '\u{200b}'))
        .map(|c| match c {
            '\r' => '\n',
            '\u{a0}' => ' ',
            c => c,
        })
        .collect()
}

/// The one that a byte-order mark, or the zeros of UTF-16, give away.
pub fn evident_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    Encoding::for_bom(bytes).map(|(marked, _)| marked).or(unmarked_utf16(bytes))
}

/// A code page has to be guessed. All agree on ASCII, so only non-ASCII names depend on the guess.
fn legacy_or_damaged(bytes: &[u8]) -> Cow<'_, str> {
    let valid =
        bytes.utf8_chunks().flat_map(|chunk| chunk.valid().bytes()).filter(|byte| !byte.is_ascii());
    let invalid: usize = bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
    if valid.count() > 3 * invalid {
        return String::from_utf8_lossy(bytes);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    detector.guess(None, Utf8Detection::Deny).decode(bytes).0
}

/// In mostly ASCII text, every other byte of UTF-16 is zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let is_mostly_zero = |parity| {
        let zeros = bytes.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
        zeros * 4 > bytes.len()
    };
    match (is_mostly_zero(0), is_mostly_zero(1)) {
        (true, false) => Some(UTF_16BE),
        (false, true) => Some(UTF_16LE),
        _ => None,
    }
}

/// A path as [`printable`] shows it.
pub fn printable_path(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_and_line_end_reads_alike() {
        let text = "192.0.2.1 # café\n::1\n";
        let utf16 = |mark: &str, to_bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
            format!("{mark}{text}").encode_utf16().flat_map(to_bytes).collect()
        };
        for bytes in [
            format!("\u{feff}{text}").into_bytes(),
            text.replace('\n', "\r\n").into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            utf16("\u{feff}", u16::to_le_bytes),
            utf16("\u{feff}", u16::to_be_bytes),
            utf16("", u16::to_le_bytes),
            utf16("", u16::to_be_bytes),
            b"192.0.2.1 # caf\xe9\n::1\n\x1a".to_vec(),
        ] {
            assert_eq!(decode(&bytes), text, "{bytes:?}");
        }
    }

    #[test]
    fn names_survive_other_code_pages_and_a_stray_byte() {
        for (encoding, name) in [
            (encoding_rs::WINDOWS_1251, "пример.испытание"),
            (encoding_rs::SHIFT_JIS, "例え.テスト"),
        ] {
            let text = format!("name = '{name}'\n");
            assert_eq!(decode(&encoding.encode(&text).0), text);
            assert!(decode(&[text.as_bytes(), b"# \xe9"].concat()).starts_with(&text));
        }
    }

    #[test]
    fn endless_input_is_refused_at_the_limit() {
        let error = read(std::io::repeat(b'a'), "x", FileLimit::SETTINGS).unwrap_err().to_string();
        assert!(error.contains("limit of 1 MiB"), "{error}");
    }
}
