//! A model-written writer of HFS+ volumes whose B-trees each have one leaf. Only macOS writes hard
//! links and compressed files.

const BLOCK: usize = 4096;
const NODE: usize = 16384;

pub const ROOT: u32 = 2;

#[derive(Default)]
pub struct Node {
    pub parent: u32,
    pub name: String,
    pub is_folder: bool,
    pub type_and_creator: [u8; 8],
    /// The number of a link's target, or a target's count of links.
    pub special: u32,
    pub data: Vec<u8>,
    pub resource: Vec<u8>,
    /// The value of `com.apple.decmpfs`.
    pub compression: Option<Vec<u8>>,
}

/// The id of the node at `index`.
pub fn id(index: usize) -> u32 {
    16 + index as u32
}

fn put(record: &mut [u8], at: usize, bytes: &[u8]) {
    record[at..][..bytes.len()].copy_from_slice(bytes);
}

fn counted(name: &str) -> Vec<u8> {
    let len = name.encode_utf16().count() as u16;
    [len].into_iter().chain(name.encode_utf16()).flat_map(u16::to_be_bytes).collect()
}

/// Adds `data` to the volume, and returns the fork that leads to it.
fn store(volume: &mut Vec<u8>, data: &[u8]) -> Vec<u8> {
    let (first, blocks) = (volume.len() / BLOCK, data.len().div_ceil(BLOCK));
    volume.extend(data);
    volume.resize((first + blocks) * BLOCK, 0);
    let words = [0, data.len(), 0, blocks, first * blocks.min(1), blocks];
    words.map(|word| (word as u32).to_be_bytes()).concat()
}

/// A header node and a leaf, of keys and their records.
fn tree(mut records: Vec<(Vec<u8>, Vec<u8>)>) -> Vec<u8> {
    records.sort();
    let mut tree = vec![0; 2 * NODE];
    put(&mut tree, 8, &[1, 0, 0, 3, 0, 0, 0, 1]);
    put(&mut tree, 16, &[1, records.len() as u32, 1, 1].map(u32::to_be_bytes).concat());
    put(&mut tree, 32, &[NODE as u16, 516, 0, 2].map(u16::to_be_bytes).concat());
    tree[55] = 6;
    let (leaf, mut at) = (&mut tree[NODE..], 14);
    put(leaf, 8, &[0xFF, 1, 0, records.len() as u8]);
    for (index, (key, body)) in records.iter().enumerate() {
        let record = [&(key.len() as u16).to_be_bytes()[..], key, body].concat();
        put(leaf, at, &record);
        let end = at + record.len().next_multiple_of(2);
        put(leaf, NODE - 2 * index - 4, &[end as u16, at as u16].map(u16::to_be_bytes).concat());
        at = end;
    }
    tree
}

pub fn write(nodes: &[Node]) -> Vec<u8> {
    let (mut volume, mut catalog, mut attributes) = (vec![0; BLOCK], Vec::new(), Vec::new());
    let root = Node { parent: 1, name: "volume".into(), is_folder: true, ..Node::default() };
    for (node, id) in nodes.iter().zip(id(0)..).chain([(&root, ROOT)]) {
        let mut body = vec![0; if node.is_folder { 88 } else { 248 }];
        let mode: u16 = if node.is_folder { 0o40_755 } else { 0o100_644 };
        body[1] = if node.is_folder { 1 } else { 2 };
        put(&mut body, 8, &id.to_be_bytes());
        put(&mut body, 42, &mode.to_be_bytes());
        put(&mut body, 44, &node.special.to_be_bytes());
        put(&mut body, 48, &node.type_and_creator);
        if !node.is_folder {
            put(&mut body, 88, &store(&mut volume, &node.data));
            put(&mut body, 168, &store(&mut volume, &node.resource));
        }
        if let Some(value) = &node.compression {
            body[41] = 0x20;
            let key = [&[0; 2][..], &id.to_be_bytes(), &[0; 4], &counted("com.apple.decmpfs")];
            let head = [0x10, 0, 0, value.len() as u32].map(u32::to_be_bytes).concat();
            attributes.push((key.concat(), [&head[..], value].concat()));
        }
        let key = [&node.parent.to_be_bytes()[..], &counted(&node.name)].concat();
        let thread = [&[0, body[1] + 2, 0, 0][..], &key].concat();
        catalog.extend([(key, body), ([&id.to_be_bytes()[..], &[0; 2]].concat(), thread)]);
    }
    for (at, records) in [(272, catalog), (352, attributes)] {
        let fork = store(&mut volume, &tree(records));
        put(&mut volume, 1024 + at, &fork);
    }
    let folders = nodes.iter().filter(|node| node.is_folder).count();
    let counts = [nodes.len() - folders, folders, BLOCK, volume.len() / BLOCK];
    put(&mut volume, 1024, b"H+\0\x04\0\0\x01\0");
    put(&mut volume, 1024 + 32, &counts.map(|word| (word as u32).to_be_bytes()).concat());
    volume
}
