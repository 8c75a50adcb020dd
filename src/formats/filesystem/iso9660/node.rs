//! One file or folder, as its record and the entries after it describe it.

use super::hard_links::Identity;
use super::record::{Record, SECTOR};
use super::rock_ridge::RockRidge;
use super::susp;
use super::xa::RealTimeFile;
use crate::bytes::{Bytes, Extents};
use crate::error::{Result, corrupt, unsupported};
use crate::formats::container::zisofs::Zisofs;
use crate::limits::Limit;
use crate::tree::{Attributes, FileKind};

const EXTENTS: Limit = Limit::new("extents of one ISO 9660 file", 65_536);

/// How the records of one tree are read.
pub(super) struct Records {
    pub bytes: Bytes,
    /// The same sectors whole, where the image has them.
    pub raw_sectors: Option<Bytes>,
    pub block_size: u64,
    /// Absent unless this is the Rock Ridge tree.
    pub susp: Option<susp::Layout>,
    pub decompress: bool,
    /// For nodes that state no mode, and with `override_modes` for the others too.
    pub file_mode: Option<u16>,
    pub folder_mode: Option<u16>,
    pub override_modes: bool,
}

pub(super) struct Node<'a> {
    records: &'a Records,
    pub record: Record,
    pub extra: RockRidge,
}

impl Records {
    pub fn node(&self, record: Record) -> Result<Node<'_>> {
        let extra = self.susp.map(|layout| RockRidge::read(&self.bytes, &layout, &record));
        Ok(Node { records: self, extra: extra.transpose()?.unwrap_or_default(), record })
    }

    /// The node at `at`, or the folder that was moved from there to keep the tree shallow.
    pub fn node_at(&self, at: u64) -> Result<Node<'_>> {
        let node = self.node(Record::read(&self.bytes, at)?)?;
        let Some(block) = node.extra.moved_to else { return Ok(node) };
        let mut moved = self.node(self.dot(u64::from(block) * self.block_size)?)?;
        if moved.extra.aaip.is_empty() {
            moved.extra.aaip = node.extra.aaip;
        }
        Ok(moved)
    }

    /// Whether the folder at `start` says that its true parent is another.
    pub fn is_relocated(&self, start: u64) -> Result<bool> {
        let dot_dot = Record::read(&self.bytes, self.dot(start)?.end())?;
        Ok(self.node(dot_dot)?.extra.has_other_parent)
    }

    /// The `.` record, with which the folder at `start` must begin.
    pub fn dot(&self, start: u64) -> Result<Record> {
        let dot = Record::read(&self.bytes, start)?;
        match dot.is_directory() && dot.name().len() <= 1 {
            true => Ok(dot),
            false => Err(corrupt!("there is no folder at byte {start}")),
        }
    }
}

impl Node<'_> {
    pub fn kind(&self) -> Result<FileKind> {
        if self.record.is_directory() || self.extra.moved_to.is_some() {
            return Ok(FileKind::Directory);
        }
        match self.extra.posix.and_then(|posix| FileKind::from_mode(posix.mode)) {
            Some(FileKind::Directory) => Err(corrupt!("a file's record has the mode of a folder")),
            kind => Ok(kind.unwrap_or(FileKind::File)),
        }
    }

    pub fn start(&self) -> u64 {
        self.record.start(self.records.block_size)
    }

    fn zisofs_size(&self) -> Option<u64> {
        self.extra.zisofs_size.filter(|_| self.records.decompress)
    }

    fn real_time_file(&self) -> Option<RealTimeFile<'_>> {
        RealTimeFile::of(&self.record, self.records.raw_sectors.as_ref()?, self.records.block_size)
    }

    /// Shows `visit` this record, and those after it that continue the file.
    fn for_each_extent(&self, mut visit: impl FnMut(&Record) -> Result<()>) -> Result<()> {
        let (mut record, mut count) = (self.record.clone(), 1);
        visit(&record)?;
        while record.has_more_extents() {
            count = EXTENTS.check(count + 1)?;
            let next =
                Record::first_from(&self.records.bytes, record.end(), record.end() + SECTOR)?;
            record = next.filter(|next| next.name() == self.record.name()).ok_or_else(|| {
                corrupt!("the record at byte {} promises a further extent in vain", record.at)
            })?;
            visit(&record)?;
        }
        Ok(())
    }

    fn stored_len(&self) -> Result<u64> {
        let mut len = 0;
        self.for_each_extent(|record| {
            len += record.data_len();
            Ok(())
        })?;
        Ok(len)
    }

    pub fn attributes(&self) -> Result<Attributes> {
        let (kind, extra, time) = (self.kind()?, &self.extra, self.record.time());
        let (size, stored) = match kind {
            FileKind::File => match (self.real_time_file(), self.zisofs_size()) {
                (Some(file), _) => (file.size(), file.size()),
                (None, Some(size)) => (size, self.stored_len()?.max(1)),
                (None, None) => self.stored_len().map(|len| (len, len))?,
            },
            FileKind::Directory => (self.record.data_len(), self.record.data_len()),
            FileKind::Symlink => (extra.link_target()?.len() as u64, 0),
            _ => (0, 0),
        };
        let Records { file_mode, folder_mode, override_modes, .. } = *self.records;
        let given_mode = if kind == FileKind::Directory { folder_mode } else { file_mode };
        let mut attributes = Attributes {
            permissions: given_mode.unwrap_or(0o555),
            stored,
            device: extra.device,
            accessed: extra.accessed.unwrap_or(time),
            modified: extra.modified.unwrap_or(time),
            changed: extra.changed.unwrap_or(time),
            ..Attributes::new(kind, size, time)
        };
        if let Some(posix) = extra.posix {
            let overrides = override_modes && matches!(kind, FileKind::File | FileKind::Directory);
            attributes.permissions =
                given_mode.filter(|_| overrides).unwrap_or(posix.mode as u16 & 0o7777);
            (attributes.links, attributes.uid, attributes.gid) =
                (posix.links, posix.uid, posix.gid);
        }
        Ok(attributes)
    }

    /// The file as it is stored.
    pub fn stored_bytes(&self) -> Result<Bytes> {
        let Records { bytes, block_size, .. } = self.records;
        let mut extents = Extents::default();
        self.for_each_extent(|record| {
            if record.is_interleaved() {
                return Err(unsupported!("interleaved files are not supported"));
            }
            extents.push(bytes.slice(record.start(*block_size), record.data_len()))
        })?;
        Ok(extents.finish(bytes.cache()))
    }

    pub fn bytes(&self) -> Result<Bytes> {
        if let Some(file) = self.real_time_file() {
            return file.into_bytes();
        }
        let stored = self.stored_bytes()?;
        let size = match self.zisofs_size() {
            None => return Ok(stored),
            Some(0) => return Ok(stored.slice(0, 0)),
            Some(size) => size,
        };
        match Zisofs::open(stored)? {
            file if file.size() == size => Ok(file.into_bytes()),
            file => Err(corrupt!("the zisofs header states {} bytes, not {size}", file.size())),
        }
    }

    /// `None` unless the node may be one of several hard links.
    pub fn link_identity(&self) -> Result<Option<Identity>> {
        let Some(posix) = self.extra.posix.filter(|posix| posix.links > 1) else { return Ok(None) };
        if self.kind()? == FileKind::Directory {
            return Ok(None);
        }
        let Attributes { kind, size, stored, modified, device, .. } = self.attributes()?;
        let anchor = match posix.serial {
            _ if kind == FileKind::File && self.record.data_len() > 0 => self.start(),
            0 => return Ok(None),
            serial => u64::from(serial) * 512,
        };
        let mut numbers = vec![size, stored, modified.seconds as u64];
        numbers.extend(
            [posix.mode, posix.links, posix.uid, posix.gid, device.0, device.1].map(u64::from),
        );
        numbers.push(self.zisofs_size().is_some().into());
        if stored > 0 {
            self.for_each_extent(|record| {
                numbers.extend([record.start(self.records.block_size), record.data_len()]);
                Ok(())
            })?;
        }
        let mut details: Vec<_> = numbers.into_iter().flat_map(u64::to_le_bytes).collect();
        details.extend(self.extra.link_target().unwrap_or_default());
        Ok(Some(Identity { anchor, details }))
    }
}
