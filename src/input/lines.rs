//! Reads a file that is too large to hold, a piece at a time.

use std::io::{self, Read};

use encoding_rs::UTF_8;

use super::text::{decode, evident_encoding};

/// A line of twice this length may be refused.
const PIECE_LEN: usize = 128 << 10;

#[derive(Debug, thiserror::Error)]
pub enum LinesError {
    #[error(transparent)]
    Read(#[from] io::Error),
    #[error("line {0} is longer than {limit} KiB; check that it is the right file", limit = PIECE_LEN >> 10)]
    LongLine(usize),
}

/// Calls `visit` with each line and its number, decoded as any other file is.
pub fn for_each_line<E: From<LinesError>>(
    mut source: impl Read,
    mut visit: impl FnMut(usize, &str) -> Result<(), E>,
) -> Result<(), E> {
    let mut read_piece = || {
        let mut piece = Vec::with_capacity(PIECE_LEN);
        source.by_ref().take(PIECE_LEN as u64).read_to_end(&mut piece).map_err(LinesError::Read)?;
        Ok::<_, LinesError>(piece)
    };
    let mut piece = read_piece()?;
    // UTF-16 becomes UTF-8 first, so that line ends are single bytes.
    let utf16 = evident_encoding(&piece).filter(|&encoding| encoding != UTF_8);
    let mut utf16 = utf16.map(|encoding| encoding.new_decoder());
    let (mut pending, mut number) = (Vec::new(), 0);
    loop {
        let is_last = piece.len() < PIECE_LEN;
        if let Some(decoder) = &mut utf16 {
            let mut text = String::with_capacity(2 * PIECE_LEN);
            let _ = decoder.decode_to_string(&piece, &mut text, is_last);
            piece = text.into_bytes();
        }
        pending.append(&mut piece);
        // A CR at the very end may be half of a CRLF.
        let searched = pending.strip_suffix(b"\r").unwrap_or(&pending);
        let line_end = searched.iter().rposition(|byte| b"\r\n".contains(byte));
        let whole = if is_last { pending.len() } else { line_end.map_or(0, |at| at + 1) };
        for line in decode(&pending[..whole]).lines() {
            number += 1;
            visit(number, line)?;
        }
        pending.drain(..whole);
        match (is_last, pending.len() > PIECE_LEN) {
            (true, _) => return Ok(()),
            (false, true) => return Err(LinesError::LongLine(number + 1).into()),
            (false, false) => piece = read_piece()?,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(bytes: &[u8]) -> Result<Vec<String>, LinesError> {
        let mut lines = Vec::new();
        for_each_line(bytes, |number, line| {
            lines.push(line.to_owned());
            assert_eq!(number, lines.len());
            Ok::<_, LinesError>(())
        })?;
        Ok(lines)
    }

    #[test]
    fn lines_read_alike_wherever_a_piece_ends() {
        for shift in 0..12 {
            let expected: Vec<_> = std::iter::once("x".repeat(shift))
                .chain((0..30_000).map(|n| format!("é{n:05}")))
                .collect();
            for end in ["\n", "\r\n", "\r"] {
                let text = expected.join(end);
                let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                assert!(
                    lines(text.as_bytes()).unwrap() == expected
                        && lines(&utf16).unwrap() == expected
                );
            }
        }
    }

    #[test]
    fn an_endless_line_is_refused() {
        let result = for_each_line(io::repeat(b'a'), |_, _| Ok::<_, LinesError>(()));
        assert!(matches!(result, Err(LinesError::LongLine(1))));
    }
}
