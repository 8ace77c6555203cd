package importer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"net/url"
	"path"
	"strings"

	"github.com/cloudsoda/go-smb2"
	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/ops/internal/reach"
)

const (
	smbPage = 128

	smbFields = posixFields | vfs.FieldBirth | vfs.FieldDOS
	// keptDOS are read-only, hidden, system and archive (MS-FSCC, section 2.6).
	keptDOS = 0x7 | vfs.Archive

	// The reparse points that lead elsewhere (MS-FSCC, section 2.1.2.1). Others, such as deduplicated files, read as files.
	tagJunction = 0xa0000003
	tagSymlink  = 0xa000000c

	wholeDescriptor = smb2.OwnerSecurityInformation | smb2.GroupSecurityInformation | smb2.DACLSecurityInformation
)

type smbSource struct {
	*reach.Drive
	*translator
}

func openSMB(ctx context.Context, u *url.URL, login Login) (Source, error) {
	if err := reach.AskPassword(u, login.Password); err != nil {
		return nil, err
	}
	drive, err := reach.SMB(ctx, u)
	if err != nil {
		return nil, err
	}
	return &smbSource{drive, newTranslator(login.Accounts, drive.User)}, nil
}

func smbError(err error) error {
	if _, broken := errors.AsType[*smb2.TransportError](err); broken {
		return fmt.Errorf("%w: %w", errLost, err)
	}
	return err
}

func (s *smbSource) pathOf(e *entry) string { return path.Join(s.Dir, e.path) }

func (s *smbSource) top(ctx context.Context) (*entry, error) {
	e := topEntry()
	f, err := s.Share.WithContext(ctx).Open(s.pathOf(e))
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	descriptor, _ := f.SecurityInfoRaw(wholeDescriptor) // Without one, only the owner is admitted.
	return e, s.describe(ctx, e, info.(*smb2.FileStat), descriptor)
}

func (s *smbSource) describe(ctx context.Context, e *entry, info *smb2.FileStat, descriptor []byte) (err error) {
	e.Update = vfs.Update{
		Set:     smbFields,
		Size:    uint64(info.EndOfFile),
		DOS:     vfs.DOS(info.FileAttributes) & keptDOS,
		DOSMask: keptDOS,
		Atime:   vfs.TimeOf(info.LastAccessTime),
		Mtime:   vfs.TimeOf(info.LastWriteTime),
		Birth:   vfs.TimeOf(info.CreationTime),
	}
	e.Type = vfs.Regular
	e.number = info.FileId
	switch {
	case info.ReparsePointTag == tagJunction:
		return errors.New("it is a junction")
	case info.ReparsePointTag == tagSymlink:
		e.target, err = s.Share.WithContext(ctx).Readlink(s.pathOf(e))
		e.Type = vfs.Symlink
		e.target = strings.ReplaceAll(e.target, `\`, "/")
	case info.IsDir():
		e.Type = vfs.Directory
	}
	s.translate(descriptor, e)
	return smbError(err)
}

func (s *smbSource) list(ctx context.Context, dir *entry) iter.Seq2[*entry, error] {
	return func(yield func(*entry, error) bool) {
		f, err := s.Share.WithContext(ctx).Open(s.pathOf(dir))
		if err != nil {
			yield(nil, smbError(err))
			return
		}
		defer f.Close()
		for err == nil {
			var page []fs.FileInfo
			page, err = f.Readdir(smbPage)
			for _, e := range s.describeAll(ctx, dir, page) {
				if !yield(e, nil) {
					return
				}
			}
		}
		if !errors.Is(err, io.EOF) {
			yield(nil, smbError(err))
		}
	}
}

// describeAll asks for the descriptors side by side. The library's own batch call silently drops a file that it cannot find.
func (s *smbSource) describeAll(ctx context.Context, dir *entry, page []fs.FileInfo) (entries []*entry) {
	var calls errgroup.Group
	calls.SetLimit(maxListings)
	for _, info := range page {
		e := dir.child(info.Name())
		entries = append(entries, e)
		if e.err != nil {
			continue
		}
		calls.Go(func() error {
			descriptor, err := s.Share.WithContext(ctx).SecurityInfoRaw(s.pathOf(e), wholeDescriptor)
			e.err = smbError(err)
			if !errors.Is(e.err, errLost) {
				e.err = s.describe(ctx, e, info.(*smb2.FileStat), descriptor)
			}
			return nil
		})
	}
	_ = calls.Wait()
	return entries
}

type smbFile struct {
	noHoles
	*smb2.File
}

func (s *smbSource) open(ctx context.Context, e *entry) (reader, error) {
	f, err := s.Share.WithContext(ctx).Open(s.pathOf(e))
	return smbFile{File: f}, smbError(err)
}

func (f smbFile) read(p []byte, offset uint64) (n int, err error) {
	for n < len(p) {
		var got int
		got, err = f.ReadAt(p[n:], int64(offset)+int64(n))
		n += got
		if err != nil || got <= 0 {
			break
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return n, smbError(err)
}

func (f smbFile) stat() (uint64, vfs.Time, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, vfs.Time{}, smbError(err)
	}
	return uint64(info.Size()), vfs.TimeOf(info.ModTime()), nil
}

func (f smbFile) close() { _ = f.Close() }
