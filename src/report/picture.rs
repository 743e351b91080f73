//! A bar for each direction, showing the sizes that arrive and those that are lost.

use std::ops::Range;

use anstyle::{AnsiColor, Style};

use super::{Direction, ServerReport, types::Way};
use crate::{
    path::{Family, Fragments, LimitedBy},
    probe::judge::Purpose,
};

const MARGIN: usize = 13;
const COLUMNS: usize = 62;
const TICKS: [u16; 4] = [512, 1232, 1400, 4096];

/// What becomes of messages of one size.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PictureCell {
    Arrives,
    Lost,
    SometimesLost,
    Truncated,
    Untested,
}

impl PictureCell {
    pub const ALL: [Self; 5] =
        [Self::Arrives, Self::Lost, Self::SometimesLost, Self::Truncated, Self::Untested];

    /// The characters alone tell cells apart; colour only helps.
    fn look(self) -> (&'static str, Style, &'static str) {
        match self {
            Self::Arrives => ("#", AnsiColor::Green.on_default(), "arrives"),
            Self::Lost => ("x", AnsiColor::Red.on_default(), "lost"),
            Self::SometimesLost => ("~", AnsiColor::Yellow.on_default(), "sometimes lost"),
            Self::Truncated => ("-", Style::new().dimmed(), "not sent"),
            Self::Untested => (".", Style::new().dimmed(), "not tested"),
        }
    }

    pub fn meaning(self) -> &'static str {
        self.look().2
    }

    fn paint(self, count: usize) -> String {
        let (symbol, style, _) = self.look();
        format!("{style}{}{style:#}", symbol.repeat(count))
    }
}

/// Stretches the sizes around the MTU, where everything of interest happens.
struct SizeAxis {
    /// Sizes and their columns.
    anchors: [(u16, usize); 6],
}

impl SizeAxis {
    fn new(whole_limit: Option<u16>) -> Self {
        let end = whole_limit.map_or(4096, |limit| limit.saturating_add(limit / 4).max(4096));
        Self { anchors: [(0, 0), (512, 9), (1232, 22), (1400, 31), (1536, 41), (end, COLUMNS - 1)] }
    }

    fn column(&self, size: u16) -> usize {
        let span = self.anchors.array_windows().find(|[_, (to, _)]| size <= *to);
        span.map_or(COLUMNS - 1, |&[(from, left), (to, right)]| {
            left + (right - left) * usize::from(size - from) / usize::from(to - from)
        })
    }
}

fn cells(server: &ServerReport, way: Way, axis: &SizeAxis, whole_limit: u16) -> Vec<PictureCell> {
    let direction: &Direction =
        if way == Way::ToServer { &server.to_server } else { &server.from_server };
    let mut cells = vec![PictureCell::Untested; COLUMNS];
    if let Some(lost) = direction.smallest_lost {
        let cell = if direction.fragments == Fragments::Unreliable {
            PictureCell::SometimesLost
        } else {
            PictureCell::Lost
        };
        cells[axis.column(lost)..].fill(cell);
    }
    if let Some(cap) = direction.server_cap {
        cells[axis.column(cap)..].fill(PictureCell::Truncated);
    }
    if let Some(largest) = direction.largest_payload {
        cells[..=axis.column(largest)].fill(PictureCell::Arrives);
    }
    // IPv4 fragments have DF clear, so routers cut them to size and they pass a black hole.
    if direction.limited_by == LimitedBy::PathMtu
        && direction.fragments == Fragments::Pass
        && server.address.is_ipv4()
    {
        let tests = server.probes.iter().filter(|probe| probe.purpose != Purpose::AnswerSize);
        let arrived = tests.filter_map(|probe| match way {
            Way::ToServer => probe.received_bytes.map(|_| probe.sent_bytes),
            Way::FromServer => probe.fragment_bytes.and(probe.received_bytes),
        });
        let (first, last) = (axis.column(whole_limit), axis.column(arrived.max().unwrap_or(0)));
        for (column, cell) in cells.iter_mut().enumerate().skip(first + 1) {
            *cell = if column <= last.max(first + 1) {
                PictureCell::Arrives
            } else {
                PictureCell::Untested
            };
        }
    }
    cells
}

/// What gets through in one direction, in DNS bytes.
pub fn passing(direction: &Direction, whole_limit: u16) -> String {
    match (direction.largest_payload, direction.smallest_lost) {
        (None, _) => "not tested".into(),
        (Some(largest), _) if direction.fragments == Fragments::Unreliable => {
            format!("not all over {}", largest.min(whole_limit))
        }
        (Some(largest), Some(lost)) if lost == largest + 1 => format!("only up to {largest}"),
        (Some(largest), Some(lost)) => format!("{largest}, but not {lost}"),
        (Some(largest), None) if direction.server_cap.is_some() => format!("all, up to {largest}"),
        (Some(largest), None) => format!("at least {largest}"),
    }
}

/// One direction's bar, for a medium that is not made of columns.
pub struct SizeBar {
    pub summary: String,
    /// Each with its place, from 0 to 1.
    pub runs: Vec<(PictureCell, Range<f32>)>,
}

/// The bar for queries, and then that for answers.
pub struct SizeBars {
    pub bars: [SizeBar; 2],
    /// Sizes, and their places.
    pub ticks: [(u16, f32); 4],
}

fn drawn_limit(server: &ServerReport) -> Option<u16> {
    const LARGEST_DRAWN_MTU: u16 = 9216;
    (server.route_mtu <= LARGEST_DRAWN_MTU)
        .then(|| Family::of(server.address).payload_for(server.route_mtu))
}

pub fn has_sizes(server: &ServerReport) -> bool {
    server.encrypted.is_none()
        && [&server.to_server, &server.from_server].iter().any(|way| way.largest_payload.is_some())
}

impl SizeBars {
    /// `None` if no size was measured.
    pub fn new(server: &ServerReport) -> Option<Self> {
        let (axis, whole_limit) = (
            SizeAxis::new(drawn_limit(server)),
            Family::of(server.address).payload_for(server.route_mtu),
        );
        let place = |column: usize| column as f32 / COLUMNS as f32;
        let bar = |(way, direction)| {
            let mut end = 0;
            let run = |run: &[PictureCell]| {
                end += run.len();
                (run[0], place(end - run.len())..place(end))
            };
            let runs =
                cells(server, way, &axis, whole_limit).chunk_by(|a, b| a == b).map(run).collect();
            SizeBar { summary: passing(direction, whole_limit), runs }
        };
        has_sizes(server).then(|| Self {
            bars: [(Way::ToServer, &server.to_server), (Way::FromServer, &server.from_server)]
                .map(bar),
            ticks: TICKS.map(|size| (size, place(axis.column(size) + 1))),
        })
    }
}

/// Writes each text so that it starts at its column.
fn line(texts: impl IntoIterator<Item = (usize, String)>) -> String {
    let mut line = String::new();
    for (column, text) in texts {
        let gap = (MARGIN + column).saturating_sub(line.len()).max(1);
        line += &format!("{:gap$}{text}", "");
    }
    line + "\n"
}

pub fn render(server: &ServerReport) -> String {
    let whole_limit = Family::of(server.address).payload_for(server.route_mtu);
    let drawn_limit = drawn_limit(server);
    let axis = SizeAxis::new(drawn_limit);
    let mut picture = String::new();
    if drawn_limit.is_some() {
        let (column, label) =
            (axis.column(whole_limit), format!("MTU {} ({whole_limit} of DNS)", server.route_mtu));
        picture += &match column.checked_sub(label.len() + 1) {
            Some(start) => line([(start, format!("{label} v"))]),
            None => line([(column, format!("v {label}"))]),
        };
    }
    let mut shown = Vec::new();
    for (way, name) in [(Way::ToServer, "to server"), (Way::FromServer, "from server")] {
        let cells = cells(server, way, &axis, whole_limit);
        let runs: String =
            cells.chunk_by(|a, b| a == b).map(|run| run[0].paint(run.len())).collect();
        picture += &format!("{name:MARGIN$}{runs}\n");
        shown.extend(cells);
    }
    picture += &line(TICKS.map(|size| (axis.column(size), format!("^{size}"))));
    let legend = PictureCell::ALL.into_iter().filter(|cell| shown.contains(cell));
    let legend: Vec<_> =
        legend.map(|cell| format!("{} {}", cell.paint(1), cell.meaning())).collect();
    picture + &line([(0, legend.join("   "))])
}
