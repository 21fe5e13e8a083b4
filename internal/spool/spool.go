// Package spool keeps columns of numbers in a scratch file, when they do not fit in memory.
package spool

import (
	"errors"
	"fmt"
	"os"
	"unsafe"
)

// Spool is a scratch file. Put is for one goroutine; Get is for any number.
type Spool struct {
	file *os.File
	size int64
}

// Column is the place of some values in a Spool.
type Column struct {
	offset int64
	Len    int
}

// New makes a spool in a folder.
func New(dir string) (*Spool, error) {
	file, err := os.CreateTemp(dir, "spool")
	return &Spool{file: file}, err
}

// The file never leaves this process, so it has the host's byte order.
func bytesOf(values []float32) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), 4*len(values))
}

// Put stores values.
func (s *Spool) Put(values []float32) (Column, error) {
	c := Column{s.size, len(values)}
	n, err := s.file.Write(bytesOf(values))
	s.size += int64(n)
	if err != nil {
		return c, fmt.Errorf("writing scratch data: %w", err)
	}
	return c, nil
}

// Get fills dst with a column's values from a position on.
func (s *Spool) Get(c Column, from int, dst []float32) error {
	if _, err := s.file.ReadAt(bytesOf(dst), c.offset+4*int64(from)); err != nil {
		return fmt.Errorf("reading scratch data: %w", err)
	}
	return nil
}

// Close removes the file.
func (s *Spool) Close() error { return errors.Join(s.file.Close(), os.Remove(s.file.Name())) }
