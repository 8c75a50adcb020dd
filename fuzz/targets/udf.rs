#![no_main]
zimg_fuzz::target!("tree=udf");
