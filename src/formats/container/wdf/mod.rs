//! WDF, Wiimm's Disc File: any file with its runs of zeros left out.

mod header;
mod table;

use serde_json::{Value, json};

use self::header::{Header, MAGIC, damaged_table};
use self::table::ChunkTable;
use crate::bytes::Bytes;
use crate::error::{Context, Result, corrupt, invalid_input};
use crate::formats::layer::{Holds, Input, Layer, RawName};
use crate::formats::split::{Parts, advise_first_part, first_numbered_part};

struct Wdf {
    header: Header,
    parts: usize,
    medium: Bytes,
    stored: u64,
}

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    if !input.bytes.has_magic(0, MAGIC)? {
        return Ok(None);
    }
    // A later part has the magic too, if it has a header of its own or begins with the table.
    let wdf = open(input).map_err(|error| {
        advise_first_part(error, input.neighbourhood.image_name(), &[first_numbered_part])
    });
    Ok(Some(Box::new(wdf?)))
}

fn open(input: &Input) -> Result<Wdf> {
    let mut parts = Parts::numbered(input);
    let header = Header::read(&parts.reaching(Header::LEN)?)?;
    let (table, files, parts) = if header.file_count() > 1 {
        let files = headed_files(input, &parts, &header)?;
        let table_file = files.get(header.table_file());
        let table_file = table_file.ok_or_else(|| damaged_table("it is in no file of the set"))?;
        if table_file.len() < header.table_end()? {
            return Err(corrupt!("truncated part: the chunk table passes the end of its file"));
        }
        let table = ChunkTable::scan(&header, table_file)?;
        let short = files.iter().zip(&table.file_lens).position(|(file, len)| file.len() < *len);
        if let Some(index) = short {
            return Err(corrupt!("truncated part: chunks pass the end of file {index} of the set"));
        }
        (table, files, header.file_count())
    } else {
        let (end, size) = (header.table_end()?, header.virtual_size());
        let with_table = parts.reaching(end)?;
        // Only a table that comes last has led to every part.
        if let Some(medium) = input.stand_in(size, end - header.table_at())
            && !with_table.holds(end, 1)
        {
            return Ok(Wdf { header, parts: parts.count(), stored: end.min(size), medium });
        }
        let table = ChunkTable::scan(&header, &with_table)?;
        let joined = parts.reaching(table.file_lens[0])?;
        (table, vec![joined], parts.count())
    };
    Ok(Wdf { header, parts, stored: table.stored, medium: table.into_medium(files) })
}

/// The files of a set in which each one begins with a header.
fn headed_files(input: &Input, parts: &Parts, first: &Header) -> Result<Vec<Bytes>> {
    if first.file_index() != 0 {
        return Err(invalid_input!("wrong part: this is file {} of a set", first.file_index()));
    }
    let mut files = vec![input.bytes.clone()];
    for index in 1..first.file_count() {
        let name = parts.name(index);
        let missing = || corrupt!("missing part: there is no {}", name.display());
        let file = input.neighbourhood.part(&name)?.ok_or_else(missing)?;
        let header = Header::read(&file).context(format_args!("wrong part {}", name.display()))?;
        if !header.is_in_set_of(first) || header.file_index() != index {
            return Err(corrupt!("wrong part: {} is not file {index} of this set", name.display()));
        }
        files.push(file);
    }
    Ok(files)
}

impl Layer for Wdf {
    fn format(&self) -> &'static str {
        "wdf"
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::raw_file(RawName::Extension("iso"), self.medium.clone(), self.stored))
    }

    fn facts(&self) -> Result<Value> {
        Ok(json!({
            "version": self.header.version(),
            "virtual_size": self.medium.len(),
            "stored_size": self.stored,
            "chunks": self.header.rows(),
            "parts": self.parts,
        }))
    }
}
