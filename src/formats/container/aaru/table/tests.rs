//! The worked examples of the specification's draft, with its arithmetic corrected.

use super::*;

/// Writes an uncompressed draft table at `at`, with five-byte entries that are 0 but for `set`.
fn put_draft(file: &mut Vec<u8>, at: usize, shape: [u8; 3], count: usize, set: &[(usize, u64)]) {
    let [levels, level, shift] = shape;
    let mut entries = vec![0; 5 * count];
    for (index, pointer) in set {
        let entry = u64::from(Status::DUMPED.0) << 32 | pointer;
        entries[5 * index..][..5].copy_from_slice(&entry.to_le_bytes()[..5]);
    }
    let len = (entries.len() as u32).to_le_bytes();
    let table = [
        &(if level == 0 { index::TABLE_2 } else { index::SUBTABLE })[..],
        &[1, 0, 0, 0, levels, level],
        &[0; 18],
        &[9, shift, 3],
        &(count as u64).to_le_bytes(),
        &len,
        &len,
        &[0; 16],
        &entries,
    ]
    .concat();
    file.resize(file.len().max(at + table.len()), 0);
    file[at..][..table.len()].copy_from_slice(&table);
}

fn open(file: Vec<u8>) -> Table {
    Table::open(&Bytes::for_test(file), 0, MediaType(2)).unwrap()
}

fn stored(count: u64, block_at: u64, index: u64) -> Span {
    Span { count, first: Some(Item { block_at, index }) }
}

#[test]
fn a_single_level_pointer_gives_block_and_item() {
    let mut file = Vec::new();
    put_draft(&mut file, 0, [1, 0, 5], 8, &[(2, 0x8003)]);
    assert_eq!(open(file).span_at(2, 1).unwrap(), stored(1, 524_288, 3));
}

#[test]
fn two_levels_lead_from_sector_1012_to_its_item() {
    let mut file = Vec::new();
    put_draft(&mut file, 0, [2, 0, 9], 2, &[(1, 0x12000)]);
    put_draft(&mut file, 37_748_736, [2, 1, 9], 510, &[(500, 0x35006)]);
    let table = open(file);
    assert_eq!(table.span_at(1012, 1).unwrap(), stored(1, 217_088, 6));
    assert_eq!(table.span_at(0, 1).unwrap(), Span { count: 512, first: None });
    assert_eq!((table.sector_count, table.census().not_dumped), (1022, 1021));
}

#[test]
fn a_root_entry_of_three_levels_spans_262144_sectors() {
    let mut file = Vec::new();
    put_draft(&mut file, 0, [3, 0, 9], 3, &[(1, 1)]);
    put_draft(&mut file, 512, [3, 1, 9], 512, &[]);
    let table = open(file);
    assert_eq!(table.span_at(0, 1).unwrap(), Span { count: 262_144, first: None });
    assert_eq!(table.span_at(262_144, 1).unwrap(), Span { count: 512, first: None });
    assert_eq!(table.sector_count, 3 * 262_144);
}

#[test]
fn neighbours_merge_up_to_the_end_of_their_block() {
    let mut file = Vec::new();
    put_draft(&mut file, 0, [1, 0, 5], 8, &[(0, 0x801D), (1, 0x801E), (2, 0x801F), (3, 0x8020)]);
    let table = open(file);
    assert_eq!(table.span_at(0, 8).unwrap(), stored(3, 524_288, 29));
    assert_eq!(table.span_at(3, 8).unwrap(), stored(1, 524_800, 0));
    assert_eq!(table.span_at(4, 8).unwrap(), Span { count: 4, first: None });
}
