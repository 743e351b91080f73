//! Records as text: in zone files, in `--record`, and in the files that hold trust anchors.

mod anchor_formats;
mod rare_types;
mod record_text;
mod zone_text;

pub use anchor_formats::{AnchorFormatError, anchors_as_zone_text};
pub use record_text::{RecordText, record_data, split_record};
pub use zone_text::{ZoneTextError, parse_zone_text};
