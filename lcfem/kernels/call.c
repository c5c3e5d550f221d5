/* Calls a compiled loop from Python: it checks the arrays, and takes their addresses.

   ctypes takes five times as long for that, which is a tenth of a small cell's time step. This file declares the few
   parts of Python's stable ABI that it uses, and so needs no headers of Python's. */

#include <string.h>
#include <sys/types.h>

typedef struct Object Object;
typedef struct {
    void *address;
    Object *owner;
    ssize_t length, item_size;
    int is_read_only, dimensions;
    char *format;
    ssize_t *shape, *strides, *suboffsets;
    void *internal;
} Buffer;
enum {WRITABLE = 0x1, WITH_FORMAT = 0x4, C_CONTIGUOUS = 0x38, FAST_CALL = 0x80};

extern Object _Py_NoneStruct, *PyExc_TypeError;
int PyObject_GetBuffer(Object *, Buffer *, int);
void PyBuffer_Release(Buffer *), *PyEval_SaveThread(void), PyEval_RestoreThread(void *);
char *PyBytes_AsString(Object *);
long PyLong_AsLong(Object *);
double PyFloat_AsDouble(Object *);
Object *PyFloat_FromDouble(double), *PyErr_Occurred(void), *PyErr_Format(Object *, const char *, ...);

enum {MOST_ARGUMENTS = 32};
typedef union { long whole; double number; void *array; } Argument;

/* library.py packs these two. A format is NumPy's for an array, and "long" or "double" for a number. */
typedef struct { char name[64], type[16], format[7], is_written; } Parameter;
typedef struct {
    double (*function)(const Argument *);
    long fixed, count;
    Argument arguments[MOST_ARGUMENTS];  /* of which the first are `fixed` */
    Parameter parameters[];
} Binding;

/* Returns whether that has worked. If not, a Python error is set. */
static int convert(Object *value, const Parameter *parameter, Argument *out) {
    Buffer view;
    if (!strcmp(parameter->format, "long")) return (out->whole = PyLong_AsLong(value)) != -1 || !PyErr_Occurred();
    if (!strcmp(parameter->format, "double")) return (out->number = PyFloat_AsDouble(value)) != -1 || !PyErr_Occurred();
    out->array = 0;
    if (value == &_Py_NoneStruct) return 1;
    if (PyObject_GetBuffer(value, &view, C_CONTIGUOUS | WITH_FORMAT | (parameter->is_written ? WRITABLE : 0))) return 0;
    int suits = !strcmp(strcmp(view.format, "q") ? view.format : "l", parameter->format);
    if (!suits) PyErr_Format(PyExc_TypeError, "%s must be an array of %s", parameter->name, parameter->type);
    out->array = view.address;  /* the caller keeps the array alive */
    PyBuffer_Release(&view);
    return suits;
}

/* The first value is a Binding as bytes, and the others are the arguments that it leaves open. */
static Object *call(Object *unused, Object *const *values, ssize_t given) {
    const Binding *binding = (const Binding *)PyBytes_AsString(values[0]);
    long open = binding->count - binding->fixed;
    if (given - 1 != open) return PyErr_Format(PyExc_TypeError, "expected %ld arguments, not %zd", open, given - 1);
    Argument arguments[MOST_ARGUMENTS];
    memcpy(arguments, binding->arguments, sizeof arguments);
    for (long k = 0; k < open; k++)
        if (!convert(values[1 + k], binding->parameters + k, arguments + binding->fixed + k)) return 0;
    void *thread = PyEval_SaveThread();
    double result = binding->function(arguments);
    PyEval_RestoreThread(thread);
    return PyFloat_FromDouble(result);
}

/* What Python makes a built-in function of. */
struct { const char *name; void *function; int flags; const char *doc; } definition = {"call", call, FAST_CALL, 0};
