/* How Python calls a kernel.
 *
 * A kernel takes one tuple, and returns a number. It works in place on float arrays, which are in
 * the tuple or are attributes of the objects in it. Whatever it allocates is freed when it returns.
 * Types and shapes are checked, and a fault is raised as a Python exception.
 */
#include <math.h>
#include <setjmp.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

/* The stable ABIs of Python and numpy, declared here so that the build needs no headers of theirs. */
typedef struct Object { ptrdiff_t references; struct Object *type; } Object;
typedef struct { const char *name; Object *(*function)(Object *, Object *); int flags; char *doc; } Method;
typedef struct { Object head, *scalar; char kind, letter, byte_order; } NumpyType;
typedef struct {
    Object head;
    char *data;
    int ndim;
    ptrdiff_t *shape, *strides;
    Object *base;
    NumpyType *type;
    int flags;
} NumpyArray;
enum { ONE_ARGUMENT = 8, CONTIGUOUS = 1, WRITEABLE = 0x400 };
extern Object *PyExc_ValueError, *PyExc_ArithmeticError, *PyExc_MemoryError;
Object *PyCFunction_NewEx(Method *, Object *, Object *), *PyErr_Occurred(void);
Object *PyTuple_GetItem(Object *, ptrdiff_t), *PySequence_GetItem(Object *, ptrdiff_t);
Object *PyUnicode_InternFromString(const char *), *PyObject_GetAttr(Object *, Object *);
Object *PyFloat_FromDouble(double), *PyBool_FromLong(long);
int PyObject_SetAttr(Object *, Object *, Object *);
ptrdiff_t PySequence_Size(Object *);
double PyFloat_AsDouble(Object *);
void PyErr_SetString(Object *, const char *), Py_DecRef(Object *);

/* By rows. A vector is one column, and a stack of matrices has them one below the other. */
typedef struct { double *data; int rows, columns; } Matrix;

#define AT(matrix, row, column) (matrix).data[(size_t)(row) * (matrix).columns + (column)]
#define EACH(index, count) for (int index = 0; index < (count); index++)

/* The running call. Python's global lock is held throughout, so there is only one. */
enum { MOST_HELD = 1024, MOST_TEMPORARIES = 512, POOL = 1 << 15 };
static struct {
    Object *arguments, *array_type, *held[MOST_HELD];
    int taken, holds, made;
    /* Small matrices come from the pool, which is far quicker than the heap. */
    struct { double *on_heap; size_t used_before; } temporaries[MOST_TEMPORARIES];
    size_t used;
    double pool[POOL];
    jmp_buf failed;
} call;

static inline _Noreturn void fail(Object *type, const char *message) {
    if (!PyErr_Occurred()) PyErr_SetString(type, message);
    longjmp(call.failed, 1);
}

static inline void require(int shapes_fit) {
    if (!shapes_fit) fail(PyExc_ValueError, "the arrays do not fit the kernel");
}

/* Large helpers are compiled once in each file, which keeps the kernels within the caches. */
#define SHARED static __attribute__((noinline, unused))

SHARED Matrix zeros(int rows, int columns) {
    require(rows >= 0 && columns >= 0 && call.made < MOST_TEMPORARIES);
    size_t size = (size_t)rows * columns;
    int fits = call.used + size <= POOL;
    double *data = fits ? memset(call.pool + call.used, 0, 8 * size) : calloc(size, 8);
    if (!data) fail(PyExc_MemoryError, "no memory for a matrix");
    call.temporaries[call.made].on_heap = fits ? NULL : data;
    call.temporaries[call.made++].used_before = call.used;
    call.used += fits * size;
    return (Matrix){data, rows, columns};
}

/* Frees the matrices that were made since `call.made` was `mark`. */
static inline void free_since(int mark) {
    while (call.made > mark) {
        call.used = call.temporaries[--call.made].used_before;
        if (call.temporaries[call.made].on_heap) free(call.temporaries[call.made].on_heap);
    }
}

SHARED Object *run_kernel(double (*body)(void), Object *array_type, Object *arguments) {
    Object *volatile result = NULL;
    call.arguments = arguments, call.array_type = array_type, call.taken = 0;
    if (!setjmp(call.failed)) result = PyFloat_FromDouble(body());
    while (call.holds) Py_DecRef(call.held[--call.holds]);
    free_since(0);
    return result;
}

/* The C function `name` makes the Python function, given numpy's array type. */
#define KERNEL(name)                                                      \
    static double name##_body(void);                                      \
    static Object *name##_call(Object *array_type, Object *arguments) {   \
        return run_kernel(name##_body, array_type, arguments);            \
    }                                                                     \
    Object *name(Object *array_type) {                                    \
        static Method method = {#name, name##_call, ONE_ARGUMENT, NULL};  \
        return PyCFunction_NewEx(&method, array_type, NULL);              \
    }                                                                     \
    static double name##_body(void)

/* Keeps a new reference. */
SHARED Object *until_return(Object *value) {
    require(value && call.holds < MOST_HELD);
    return call.held[call.holds++] = value;
}

static inline double as_number(Object *value) {
    double number = PyFloat_AsDouble(value);
    require(number != -1 || !PyErr_Occurred());
    return number;
}

static inline int is_float_array(Object *value) {
    if (value->type != call.array_type) return 0;
    NumpyArray *array = (NumpyArray *)value;
    return array->ndim && array->type->letter == 'd' && array->type->byte_order != '>';
}

/* An array with these `flags`. */
SHARED Matrix as_matrix(Object *value, int flags) {
    require(is_float_array(value));
    NumpyArray *array = (NumpyArray *)value;
    int last = array->ndim - 1;
    require((array->flags & flags) == flags);
    Matrix a = {(double *)array->data, array->shape[0], last ? array->shape[last] : 1};
    for (int axis = 1; axis < last; axis++) a.rows *= array->shape[axis];
    return a;
}

/* Any sequence of numbers, or a vector or a matrix with any strides, which is only read. */
SHARED Matrix as_given(Object *value) {
    if (!is_float_array(value)) {
        Matrix listed = zeros(PySequence_Size(value), 1);
        EACH(i, listed.rows) {
            listed.data[i] = as_number(until_return(PySequence_GetItem(value, i)));
            Py_DecRef(call.held[--call.holds]);
        }
        return listed;
    }
    Matrix a = as_matrix(value, 0);
    NumpyArray *array = (NumpyArray *)value;
    if (array->flags & CONTIGUOUS) return a;
    require(array->ndim <= 2);
    ptrdiff_t down = array->strides[0], across = array->strides[array->ndim - 1];
    Matrix packed = zeros(a.rows, a.columns);
    EACH(i, a.rows) EACH(j, a.columns)
        AT(packed, i, j) = *(double *)(array->data + i * down + j * across);
    return packed;
}

/* --- The arguments, in their order. The kernel may write to those that are `changed`. --- */

static inline Object *object(void) {
    Object *argument = PyTuple_GetItem(call.arguments, call.taken++);
    require(argument != NULL);
    return argument;
}

static inline double number(void) { return as_number(object()); }
static inline Matrix given(void) { return as_given(object()); }
static inline Matrix changed(void) { return as_matrix(object(), CONTIGUOUS | WRITEABLE); }

/* --- The attributes of an object, by name. None may be a property, which would run Python. --- */

#define KEY(name) \
    __extension__({ static Object *key; key ? key : (key = PyUnicode_InternFromString(#name)); })
#define OBJECT(owner, name) until_return(PyObject_GetAttr(owner, KEY(name)))
#define NUMBER(owner, name) as_number(OBJECT(owner, name))
#define GIVEN(owner, name) as_given(OBJECT(owner, name))
#define CHANGED(owner, name) as_matrix(OBJECT(owner, name), CONTIGUOUS | WRITEABLE)
#define SET(owner, name, value) require(!PyObject_SetAttr(owner, KEY(name), until_return(value)))
#define SET_NUMBER(owner, name, value) SET(owner, name, PyFloat_FromDouble(value))
#define SET_FLAG(owner, name, value) SET(owner, name, PyBool_FromLong(value))
