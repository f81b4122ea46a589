mod exactness;
mod sizes;
mod table;
